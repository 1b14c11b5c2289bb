package parallel

import (
	"sync"
	"weak"
)

// Spares is a pool of large values, whose garbage would otherwise set off collections. Unlike a sync.Pool it keeps nothing
// through a collection, so it needs no room under the memory limit. The zero value is ready.
type Spares[T any] struct{ pool sync.Pool }

// Take returns nil if there is no spare.
func (s *Spares[T]) Take() *T {
	for {
		handle, found := s.pool.Get().(weak.Pointer[T])
		if !found {
			return nil
		}
		if spare := handle.Value(); spare != nil {
			return spare
		}
	}
}

// Put takes a value that its owner no longer uses.
func (s *Spares[T]) Put(spare *T) {
	s.pool.Put(weak.Make(spare)) //nolint:staticcheck // A weak.Pointer is one word, as a pool wants.
}
