package eval

import "slices"

// memo maps a tag and some IDs to a number. Entries lie end to end in words, each as
// value, tag, scope, key..., so that a value's place stays the same while the table grows.
type memo struct {
	words []ID
	slots []memoSlot
	count int
	epoch uint32 // slots of an earlier one are empty, so that a reset costs nothing
}

type memoSlot struct{ epoch, hash, at uint32 }

// unset is the value of a new entry.
const unset = ^ID(0)

const memoSlots = 64

func (m *memo) reset() {
	m.words, m.count = m.words[:0], 0
	m.epoch++
	if m.epoch == 0 || len(m.slots) > 64*memoSlots {
		m.slots = nil
	}
}

// entry returns where in words the key's value is, and whether the entry is new.
func (m *memo) entry(tag, scope uint32, key []ID) (at int, isNew bool) {
	slot, hash := m.slot(tag, scope, key)
	if slot.epoch == m.epoch {
		return int(slot.at), false
	}
	at = len(m.words)
	*slot, m.count = memoSlot{m.epoch, hash, uint32(at)}, m.count+1
	m.words = append(m.words, unset, ID(tag), ID(scope))
	m.words = append(m.words, key...)
	return at, true
}

// value gives the key's value, or unset. It makes no entry.
func (m *memo) value(tag, scope uint32, key []ID) ID {
	if slot, _ := m.slot(tag, scope, key); slot.epoch == m.epoch {
		return m.words[slot.at]
	}
	return unset
}

// slot returns where a key is filed, or would be.
func (m *memo) slot(tag, scope uint32, key []ID) (*memoSlot, uint32) {
	if 2*m.count >= len(m.slots) {
		m.grow()
	}
	hash := uint32(hashRow(mix(uint64(scope), ID(tag)), key) >> 32)
	mask := uint32(len(m.slots) - 1)
	i := hash & mask
	for ; m.slots[i].epoch == m.epoch; i = (i + 1) & mask {
		if slot := m.slots[i]; slot.hash == hash {
			if e := m.words[slot.at:]; e[1] == ID(tag) && e[2] == ID(scope) && slices.Equal(e[3:3+len(key)], key) {
				break
			}
		}
	}
	return &m.slots[i], hash
}

// keep stores words that are no entry, and returns where they are.
func (m *memo) keep(words []ID) ID {
	m.words = append(m.words, words...)
	return ID(len(m.words) - len(words))
}

func (m *memo) grow() {
	old := m.slots
	m.slots, m.epoch = make([]memoSlot, max(2*len(old), memoSlots)), max(m.epoch, 1)
	mask := uint32(len(m.slots) - 1)
	for _, slot := range old {
		if slot.epoch != m.epoch {
			continue
		}
		i := slot.hash & mask
		for m.slots[i].epoch == m.epoch {
			i = (i + 1) & mask
		}
		m.slots[i] = slot
	}
}
