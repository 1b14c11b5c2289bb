package policydir

// List gives the path of every file under dir, sorted, relative and with forward slashes. It
// follows links, and skips dot files and backups, just as a load does.
func List(dir string) ([]string, error) {
	found := scan(dir)
	paths := make([]string, len(found.entries))
	for i, e := range found.entries {
		paths[i] = e.path
	}
	return paths, found.faults.Err()
}
