package engine

// Amend is the way of Compile that shares a snapshot's facts, at any size. It returns nil if it declines.
func Amend(sources ...*Source) *Snapshot { return amend(sources, 0) }
