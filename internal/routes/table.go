// Package routes maps a proxied request to a subject, an action and a resource.
package routes

import "github.com/rose-ash/pdp/internal/diag"

// Audience says who is shown the proof header.
type Audience uint8

// The values of proof_header.
const (
	ToClient Audience = iota // the upstream too
	ToUpstream
	ToNobody
)

// Table is a compiled routes.yaml. A nil Table matches nothing.
type Table struct{}

type path struct{ segments []string }

// Parse compiles routes.yaml, given as UTF-8. readFile opens a file that it names, such as a key
// set, relative to the policy directory. Errors are a diag.List.
func Parse(name string, text []byte, readFile func(path string) ([]byte, error)) (*Table, error) {
	return &Table{}, nil
}

// Warnings lists what is legal but probably not meant, such as a route that another shadows.
func (t *Table) Warnings() diag.List { return nil }

// ProofAudience is the table's proof_header.
func (t *Table) ProofAudience() Audience { return ToClient }

// TakesBearerTokens reports whether a 401 should ask for a bearer token.
func (t *Table) TakesBearerTokens() bool { return false }

// FetchKeys starts to fetch the key sets that the table names by URL, and returns at once.
func (t *Table) FetchKeys() {}

// Map turns a request into a question, or refuses it.
func (t *Table) Map(request *Request, m *Mapping) *Refusal {
	return refuse(NoRoute, "no route matches")
}
