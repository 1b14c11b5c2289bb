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
	// pauseInterval is the steps between two pauses, from the Meter's first call on. A pause may yield the core.
	pauseInterval = meterInterval / 16
	// checkHeadStart is the further steps that a check takes before it yields, since someone's request waits for it too.
	checkHeadStart = 4 * meterInterval
	// maxPooledBytes keeps a large machine out of the pool, where no Meter would count it.
	maxPooledBytes = 2 << 20
)

// metering is a machine's account with its Meter.
type metering struct {
	Meter Meter

	isLookup   bool
	steps      int // since the first pause
	meterAt    int // the steps at which the Meter is next called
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
	m.steps += pauseInterval + m.due - m.fuel
	m.due = m.fuel - pauseInterval
	m.floor = max(m.due, 0)
	if m.isLookup || m.steps > checkHeadStart {
		parallel.Yield()
	}
	if m.Meter != nil && m.steps >= m.meterAt {
		m.meterAt = m.steps + meterInterval
		m.callMeter()
	}
}

func (m *Machine) callMeter() {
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
