package walk

import (
	"hash/maphash"
	"math/bits"
)

// A word holds a name's id in its low bits and a tag above: hash bits in a slot, a label in a right.
const (
	idBits = 26
	idMask = 1<<idBits - 1
)

// node says where a name's text and row begin; the next node says where they end.
type node struct{ text, row uint32 }

// names interns text into one arena, with open addressing. Id zero is no name.
type names struct {
	seed  maphash.Seed
	slots []uint32
	nodes []node
	arena []byte
}

func newNames(expected int) names {
	return names{seed: maphash.MakeSeed(), slots: make([]uint32, 1<<bits.Len(uint(expected))), nodes: make([]node, 2, expected+2)}
}

func (n *names) count() uint32 { return uint32(len(n.nodes) - 1) }

func (n *names) text(id uint32) []byte { return n.arena[n.nodes[id].text:n.nodes[id+1].text] }

// probe returns the name's id, or zero with the free slot and the tag that it would take.
func (n *names) probe(text string) (id uint32, slot uint64, tag uint32) {
	hash, mask := maphash.String(n.seed, text), uint64(len(n.slots)-1)
	tag = uint32(hash>>32) &^ idMask
	for slot = hash & mask; n.slots[slot] != 0; slot = (slot + 1) & mask {
		if word := n.slots[slot]; word&^idMask == tag && string(n.text(word&idMask)) == text {
			return word & idMask, slot, tag
		}
	}
	return 0, slot, tag
}

func (n *names) intern(text string) uint32 {
	id, slot, tag := n.probe(text)
	if id != 0 {
		return id
	}
	id = n.count()
	n.slots[slot] = tag | id
	n.arena = append(n.arena, text...)
	n.nodes = append(n.nodes, node{text: uint32(len(n.arena))})
	if len(n.nodes) > len(n.slots)/4*3 {
		n.grow()
	}
	return id
}

func (n *names) grow() {
	n.slots = make([]uint32, 2*len(n.slots))
	for id := uint32(1); id < n.count(); id++ {
		_, slot, tag := n.probe(string(n.text(id)))
		n.slots[slot] = tag | id
	}
}
