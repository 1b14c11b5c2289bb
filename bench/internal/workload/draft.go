package workload

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strconv"
)

// name is an index into draft.names, which keeps ten million facts small. Zero is no name.
type name uint32

type fact struct {
	predicate name
	args      [4]name
}

type triple struct{ subject, action, resource name }

// draft is a workload in the making.
type draft struct {
	size   int
	random *rand.Rand

	names   []string
	words   map[string]name
	stated  map[fact]bool
	facts   []fact
	checks  []triple
	rules   string
	renames map[string]string
}

func newDraft(size int, random *rand.Rand) *draft {
	return &draft{size: size, random: random, names: []string{""}, words: map[string]name{}, stated: map[fact]bool{}}
}

func (d *draft) newName(text string) name {
	d.names = append(d.names, text)
	return name(len(d.names) - 1)
}

// word gives the same name for the same text.
func (d *draft) word(text string) name {
	if d.words[text] == 0 {
		d.words[text] = d.newName(text)
	}
	return d.words[text]
}

// series makes kind:0, kind:1 and so on.
func (d *draft) series(kind string, count int) []name {
	names := make([]name, count)
	for i := range names {
		names[i] = d.newName(kind + ":" + strconv.Itoa(i))
	}
	return names
}

// share is a fraction of the workload's size, with a floor that keeps tiny workloads whole.
func (d *draft) share(fraction float64) int { return max(3, int(float64(d.size)*fraction)) }

func (d *draft) oneIn(n int) bool { return d.random.IntN(n) == 0 }

func pick[T any](d *draft, from []T) T { return from[d.random.IntN(len(from))] }

// state adds a fact, once.
func (d *draft) state(predicate string, args ...name) {
	f := fact{predicate: d.word(predicate)}
	copy(f.args[:], args)
	if !d.stated[f] {
		d.stated[f] = true
		d.facts = append(d.facts, f)
	}
}

func (d *draft) checksText() []byte {
	oracle := newOracle(d)
	var text []byte
	for _, c := range d.checks {
		text = fmt.Appendf(text, "%s\t%s\t%s\t%t\n", d.names[c.subject], d.names[c.action], d.names[c.resource], oracle.permits(c))
	}
	return text
}

// factsText shuffles the facts, so that no loader profits from the order in which they were made.
func (d *draft) factsText() []byte {
	d.random.Shuffle(len(d.facts), func(i, j int) { d.facts[i], d.facts[j] = d.facts[j], d.facts[i] })
	var text []byte
	for _, f := range d.facts {
		predicate := d.names[f.predicate]
		text = append(text, cmp.Or(d.renames[predicate], predicate)...)
		opening := `("`
		for _, arg := range f.args {
			if arg != 0 {
				text = append(append(text, opening...), d.names[arg]...)
				opening = `", "`
			}
		}
		text = append(text, "\").\n"...)
	}
	return text
}
