package policy

import (
	"path"
	"strings"

	"github.com/rose-ash/pdp/pkg/engine"
)

// IsUsersRule tells a rule that an author wrote from one that pdp ships or generates.
func IsUsersRule(origin engine.Origin) bool { return strings.EqualFold(path.Ext(origin.Source), ".dl") }
