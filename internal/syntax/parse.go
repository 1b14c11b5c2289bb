package syntax

// ParseRule reads one rule, as Rule.String prints it.
func ParseRule(text string) (Rule, error) { panic("not built yet") }

// ParseAtom reads one atom, such as p(a, X), with or without a full stop. name labels errors.
func ParseAtom(name, text string) (Atom, error) { panic("not built yet") }
