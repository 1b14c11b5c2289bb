package factstore

import (
	"hash/maphash"
	"time"
	"unsafe"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
)

// seed only places names in hash tables; no result depends on it.
var seed = maphash.MakeSeed()

// nameList is names end to end. Number 0 is Unit.
type nameList struct {
	text   []byte
	ends   []uint32
	sorted bool
}

func newNameList(names, bytes int) *nameList {
	return &nameList{text: make([]byte, 0, bytes), ends: make([]uint32, 1, names+1)}
}

func (l *nameList) at(number uint32) string {
	return asString(l.text[l.ends[number-1]:l.ends[number]])
}

func (l *nameList) add(name string) uint32 {
	l.text = append(parallel.Room(l.text, len(name)), name...)
	l.ends = append(parallel.Room(l.ends, 1), uint32(len(l.text)))
	return uint32(len(l.ends) - 1)
}

// asString shares the bytes, which must not change while the string is in use.
func asString(text []byte) string { return unsafe.String(unsafe.SliceData(text), len(text)) }

// Table is a batch's facts of one predicate and arity.
type Table struct {
	Predicate string
	Arity     int
	Pos       diag.Pos // of the first
	rows      []ID     // name numbers, then the line word
}

type tableKey struct {
	predicate string
	arity     int
}

// Batch collects facts of one source for Build.
type Batch struct {
	Tables []*Table

	byKey    map[tableKey]*Table
	names    *nameList
	slots    []uint64 // a hash above a name's number; 0 is empty
	timed    timedLines
	lastLine uint32
}

// NewBatch returns an empty batch.
func NewBatch() *Batch {
	return &Batch{byKey: map[tableKey]*Table{}, names: newNameList(0, 0), slots: make([]uint64, 16)}
}

// Table returns the table for a predicate. A new one has no Pos yet.
func (b *Batch) Table(predicate []byte, arity int) *Table {
	if len(b.Tables) <= 8 {
		for _, table := range b.Tables {
			if table.Predicate == string(predicate) && table.Arity == arity {
				return table
			}
		}
	}
	table := b.byKey[tableKey{asString(predicate), arity}]
	if table == nil {
		table = &Table{Predicate: string(predicate), Arity: arity}
		b.byKey[tableKey{table.Predicate, arity}], b.Tables = table, append(b.Tables, table)
	}
	return table
}

// Add appends a fact to one of the batch's tables.
func Add[Text string | []byte](b *Batch, table *Table, args []Text, line int, until time.Time) {
	parallel.YieldEvery(128, line)
	table.rows = parallel.Room(table.rows, len(args)+2)
	for i := range args {
		// A slice starts with the same two words as a string, and intern copies what it keeps.
		table.rows = append(table.rows, b.intern(*(*string)(unsafe.Pointer(&args[i]))))
	}
	if len(args) == 0 {
		table.rows = append(table.rows, Unit)
	}
	b.endRow(table, uint32(line), expiry(until))
}

func (b *Batch) endRow(table *Table, line uint32, until instant) {
	table.rows = append(table.rows, b.timed.encode(line, until))
	b.lastLine = max(b.lastLine, line)
}

// Len counts the facts.
func (b *Batch) Len() (facts int) {
	for _, table := range b.Tables {
		facts += len(table.rows) / (max(table.Arity, 1) + 1)
	}
	return facts
}

// Finish frees what only Add needs.
func (b *Batch) Finish() { b.slots = nil }

// Finished reports whether the batch takes no more facts.
func (b *Batch) Finished() bool { return b.slots == nil }

// Statements calls do for each fact, with no Source in its origin. args is reused between calls.
func (b *Batch) Statements(do func(predicate string, args []string, origin Origin)) {
	for _, table := range b.Tables {
		args, stride := make([]string, table.Arity), max(table.Arity, 1)+1
		for rows := table.rows; len(rows) > 0; rows = rows[stride:] {
			for i := range args {
				args[i] = b.names.at(uint32(rows[i]))
			}
			line, until := b.timed.decode(rows[stride-1])
			do(table.Predicate, args, Origin{Line: int(line), Until: until.until()})
		}
	}
}

func (b *Batch) intern(name string) ID {
	hash := maphash.String(seed, name) >> 32
	mask := uint64(len(b.slots) - 1)
	at := hash & mask
	for ; b.slots[at] != 0; at = (at + 1) & mask {
		if slot := b.slots[at]; slot>>32 == hash && b.names.at(uint32(slot)) == name {
			return ID(slot)
		}
	}
	number := b.names.add(name)
	b.slots[at] = hash<<32 | uint64(number)
	if int(number)*4 > len(b.slots)*3 {
		b.growSlots()
	}
	return ID(number)
}

func (b *Batch) growSlots() {
	grown := make([]uint64, 2*len(b.slots))
	mask := uint64(len(grown) - 1)
	for i, slot := range b.slots {
		parallel.YieldEvery(1024, i)
		if slot == 0 {
			continue
		}
		at := slot >> 32 & mask
		for grown[at] != 0 {
			at = (at + 1) & mask
		}
		grown[at] = slot
	}
	b.slots = grown
}
