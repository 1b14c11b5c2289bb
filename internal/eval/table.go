package eval

import "slices"

// table is a set of rows that keeps their order of arrival.
type table struct {
	number int
	width  int
	count  int
	rows   []ID
	slots  []int32 // a row's number plus one; empty while the table is small
	filter uint64  // a bit for each row, by hash

	// For a subgoal of a fixpoint.
	ground    bool
	consumers []int32
}

const smallTable = 24

func (t *table) reset(width int) {
	t.width, t.count, t.filter, t.ground = width, 0, 0, false
	t.rows, t.slots, t.consumers = t.rows[:0], t.slots[:0], t.consumers[:0]
}

func (t *table) row(number int) []ID { return t.rows[number*t.width:][:t.width] }

func mix(hash uint64, id ID) uint64 { return (hash<<23 | hash>>41 ^ uint64(id)) * 0x9e3779b97f4a7c15 }

func hashRow(hash uint64, row []ID) uint64 {
	for _, id := range row {
		hash = mix(hash, id)
	}
	return hash
}

// find returns a row's number, or -1.
func (t *table) find(row []ID, hash uint64) int {
	if t.filter>>(hash>>58)&1 == 0 {
		return -1
	}
	if len(t.slots) == 0 {
		for number := range t.count {
			if t.rows[number*t.width] == row[0] && slices.Equal(t.row(number), row) {
				return number
			}
		}
		return -1
	}
	mask := uint64(len(t.slots) - 1)
	for at := hash >> 32 & mask; t.slots[at] != 0; at = (at + 1) & mask {
		if number := int(t.slots[at] - 1); slices.Equal(t.row(number), row) {
			return number
		}
	}
	return -1
}

// add reports whether the row is new.
func (t *table) add(row []ID) bool {
	hash := hashRow(0, row)
	if t.find(row, hash) >= 0 {
		return false
	}
	t.rows = append(t.rows, row...)
	t.added(hash)
	return true
}

// position and addOne are find and add for a table of one column, which is the inner loop of a walk.
func (t *table) position(id ID) int {
	if t.filter>>(mix(0, id)>>58)&1 == 0 {
		return -1
	}
	return t.search(id)
}

func (t *table) search(id ID) int {
	if len(t.slots) == 0 {
		return slices.Index(t.rows, id)
	}
	mask := uint64(len(t.slots) - 1)
	for at := mix(0, id) >> 32 & mask; t.slots[at] != 0; at = (at + 1) & mask {
		if t.rows[t.slots[at]-1] == id {
			return int(t.slots[at] - 1)
		}
	}
	return -1
}

func (t *table) addOne(id ID) bool {
	if t.position(id) >= 0 {
		return false
	}
	t.rows = append(t.rows, id)
	t.added(mix(0, id))
	return true
}

func (t *table) added(hash uint64) {
	t.filter |= 1 << (hash >> 58)
	if t.count++; t.count > smallTable {
		t.index(hash)
	}
}

func (t *table) index(lastHash uint64) {
	if 2*t.count <= len(t.slots) {
		t.enter(t.count-1, lastHash)
		return
	}
	size := max(4*len(t.slots), 128)
	t.slots = slices.Grow(t.slots[:0], size)[:size]
	clear(t.slots)
	for number := range t.count {
		t.enter(number, hashRow(0, t.row(number)))
	}
}

func (t *table) enter(number int, hash uint64) {
	mask := uint64(len(t.slots) - 1)
	at := hash >> 32 & mask
	for t.slots[at] != 0 {
		at = (at + 1) & mask
	}
	t.slots[at] = int32(number + 1)
}
