package eval

import (
	"unsafe"

	"github.com/rose-ash/pdp/internal/parallel"
)

// Meter is engine.Meter.
type Meter interface {
	Use(bytes int) error
	Release(bytes int)
}

const (
	// meterInterval is the steps between two calls of the Meter: about a millisecond, and far more than a usual check takes.
	meterInterval = 1 << 14
	// pausesPerMetering is how much more often a machine pauses, once the Meter has first been due. A pause may yield the core.
	pausesPerMetering = 16
	// pausesOfACheck is how long a check runs before it yields, since someone's request waits for it too.
	pausesOfACheck = 4 * pausesPerMetering
	// maxPooledBytes keeps a large machine out of the pool, where no Meter would count it.
	maxPooledBytes = 2 << 20
)

// metering is a machine's account with its Meter.
type metering struct {
	Meter Meter

	isLookup   bool
	pauses     int
	due        int // the fuel at which the machine next pauses; may be negative
	floor      int // the greater of due and 0, so that spend has one test for both the Meter and the budget
	unmeasured int // steps since the memory was last measured
	counted    int // bytes
}

// setFuel changes the fuel without spending any.
func (m *Machine) setFuel(fuel int) {
	m.due += fuel - m.fuel
	m.fuel, m.floor = fuel, max(m.due, 0)
}

// belowFloor ends an evaluation that could not afford its last steps, or else pauses.
func (m *Machine) belowFloor(steps int) {
	if m.fuel < 0 {
		m.fuel += steps
		panic(abort{ErrBudget})
	}
	m.due = m.fuel - meterInterval/pausesPerMetering
	m.floor = max(m.due, 0)
	m.pauses++
	if m.isLookup || m.pauses > pausesOfACheck {
		parallel.Yield()
	}
	if m.Meter == nil || m.pauses%pausesPerMetering != 1 {
		return
	}
	grown := 0
	m.unmeasured += meterInterval
	if m.unmeasured >= len(m.tables.all)+len(m.reaches.all) { // measuring visits each, so it must not happen too often
		grown, m.unmeasured = max(0, m.bytes()+m.marks.bytes()-m.counted), 0
	}
	if err := m.Meter.Use(grown); err != nil {
		panic(abort{err})
	}
	m.counted += grown
}

// closeMeter reports whether the machine has stayed small.
func (m *Machine) closeMeter() (small bool) {
	small = m.counted-m.marks.bytes() < maxPooledBytes
	if m.counted > 0 {
		m.Meter.Release(m.counted)
	}
	m.metering = metering{}
	return small
}

// bytes is the memory that grows with the work done, without that of the marks.
func (m *Machine) bytes() int {
	const outcomeBytes = 256 // an outcome has names and perhaps an error
	total := bytesOf(m.stack) + bytesOf(m.memo.words) + bytesOf(m.memo.slots) + bytesOf(m.consumers) + bytesOf(m.witnesses) +
		outcomeBytes*(len(m.outcomes)+len(m.computed)) +
		bytesOf(m.proof.nodes) + bytesOf(m.proof.args) + bytesOf(m.proof.premises)
	for _, t := range m.tables.all {
		total += int(unsafe.Sizeof(*t)) + bytesOf(t.rows) + bytesOf(t.slots) + bytesOf(t.consumers)
	}
	for _, r := range m.reaches.all {
		total += int(unsafe.Sizeof(*r)) + bytesOf(r.values) + bytesOf(r.seen.slots)
	}
	for _, s := range m.spaces.all {
		total += bytesOf(s.queue)
	}
	return total
}

func bytesOf[T any](items []T) int { return cap(items) * int(unsafe.Sizeof(*new(T))) }
