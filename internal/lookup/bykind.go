package lookup

import (
	"math"
	"slices"

	"github.com/rose-ash/pdp/pkg/engine"
)

// The names of kind K lie in three stretches of the order. Those that start with "K:" the engine
// lists by their prefix. Before and after them lie strays, which only a declaration makes a K.

func (s *search) listKind(after string, wanted int) ([]string, error) {
	if wanted == 0 {
		wanted = math.MaxInt
	}
	prefix := s.kinds.prefix
	names, err := s.strays(after, prefix, wanted)
	if err != nil || len(names) == wanted {
		return names, err
	}
	prefixed, err := s.permitted(engine.Page{After: after, Prefix: prefix, Keep: s.kinds.amongPrefixed(), Limit: pageLimit(wanted - len(names))})
	if names = append(names, prefixed...); err != nil || len(names) == wanted {
		return names, err
	}
	later, err := s.strays(max(after, pastAll(prefix)), pastAll(""), wanted-len(names))
	return append(names, later...), err
}

// pageLimit tells the engine when all is wanted, for which it has a quicker way.
func pageLimit(wanted int) int {
	if wanted > math.MaxInt/2 {
		return 0
	}
	return wanted
}

func (s *search) countKind() (int, error) {
	prefix := s.kinds.prefix
	earlier, err := s.strays("", prefix, math.MaxInt)
	if err != nil {
		return 0, err
	}
	later, err := s.strays(pastAll(prefix), pastAll(""), math.MaxInt)
	if err != nil {
		return 0, err
	}
	prefixed, err := s.session.Count(s.pattern(), engine.Page{Prefix: prefix, Keep: s.kinds.amongPrefixed()})
	return len(earlier) + prefixed + len(later), err
}

// strays gives the first wanted names between after and before that are permitted and declared of the kind.
//
// Either set may be vast and the other tiny. So the two take turns to offer their next names, in
// growing batches, and the search ends with whichever runs out first.
func (s *search) strays(after, before string, wanted int) (found []string, err error) {
	for turn, size := 0, 32; after < before; turn, size = turn+1, 2*size {
		var batch []string
		fromDeclared := turn%2 == 0
		if fromDeclared {
			batch = s.kinds.declared(after, size)
		} else if batch, err = s.permitted(engine.Page{After: after, Limit: size}); err != nil {
			return nil, err
		}
		inside, _ := slices.BinarySearch(batch, before)
		for _, name := range batch[:inside] {
			fits := s.kinds.has(name)
			if fits && fromDeclared {
				if fits, err = s.permits(name); err != nil {
					return nil, err
				}
			}
			if fits {
				if found = append(found, name); len(found) == wanted {
					return found, nil
				}
			}
		}
		if inside < size {
			break
		}
		after = batch[size-1]
	}
	return found, nil
}

func (s *search) permits(name string) (bool, error) {
	triple := s.Given
	triple[s.Find] = name
	return s.session.Holds(engine.Fact{"permit", triple[Subject], triple[Action], triple[Resource]})
}
