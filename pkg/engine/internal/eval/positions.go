package eval

import (
	"math/bits"
	"slices"
)

// positions is an open-addressed table from the values of a walk to their places in it. Its user keeps it from filling up.
type positions struct {
	slots []filedPosition
	shift uint32
}

type filedPosition struct {
	key      ID // the complement of the value, so that zero marks an empty slot
	position int32
}

const firstSlots = 128

// reset empties the table, and gives it at least so many slots.
func (p *positions) reset(slots int) {
	power := bits.Len(uint(slots - 1))
	p.slots, p.shift = slices.Grow(p.slots[:0], 1<<power)[:1<<power], uint32(32-power)
	clear(p.slots)
}

// holds reports whether the table stays quick with so many values. In a fuller one, the processor would often guess wrongly
// whether a value is in its first slot.
func (p positions) holds(values int) bool { return 4*values <= len(p.slots) }

// firstSlot is where the search for a value begins. Names of one kind have evenly spaced IDs, which the top bits of a
// multiple of the golden ratio spread with hardly a collision.
func (p positions) firstSlot(id ID) int { return int(uint32(id) * (golden >> 32) >> (p.shift & 31)) }

// slot returns where a value is filed, or would be.
func (p positions) slot(id ID) *filedPosition {
	for at := p.firstSlot(id); ; at++ {
		if slot := &p.slots[at&(len(p.slots)-1)]; slot.key == ^id || slot.key == 0 {
			return slot
		}
	}
}

// add files a value unless it is there already, and reports whether it was new.
func (p positions) add(id ID, position int) bool {
	slot := p.slot(id)
	if slot.key != 0 {
		return false
	}
	*slot = filedPosition{^id, int32(position)}
	return true
}

// of gives a value's position, or -1.
func (p positions) of(id ID) int {
	if slot := p.slot(id); slot.key != 0 {
		return int(slot.position)
	}
	return -1
}

// skipFiled passes over the leading rows of edges that lead to a filed value, as nearly all do in a dense graph.
// It is kept out of its caller so that the loop stays in the processor's registers.
//
//go:noinline
func (p positions) skipFiled(rows []ID) []ID {
	for i := 0; i < len(rows); i += 2 {
		if id := rows[i]; p.slots[p.firstSlot(id)].key != ^id && p.slot(id).key == 0 {
			return rows[i:]
		}
	}
	return nil
}
