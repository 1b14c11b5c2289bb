package facts

// PauseLargeWrites acts as a large write that lasts until resume is called.
func (l *Local) PauseLargeWrites() (resume func()) {
	l.large.Lock()
	return l.large.Unlock
}
