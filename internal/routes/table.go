// Package routes maps a proxied request to a subject, an action and a resource.
package routes

// Table is a compiled routes.yaml. A nil Table matches nothing.
type Table struct{}

// Parse compiles routes.yaml, given as UTF-8. readFile opens a file that it names, such as a key
// set, relative to the policy directory. Errors are a diag.List.
func Parse(name string, text []byte, readFile func(path string) ([]byte, error)) (*Table, error) {
	return &Table{}, nil
}
