package policyload

import (
	"fmt"
	"testing"

	"github.com/rose-ash/pdp/internal/policy/bundle"
	"github.com/rose-ash/pdp/internal/testkit"
)

func TestRecompileAcceptsAnHonestBundle(t *testing.T) {
	_, b := pack(t, sampleDir(t))
	must(t, Internal{}.Recompile(b))
}

func TestRecompileFindsWhatTheTextDoesNotSay(t *testing.T) {
	const grant, deny, rule = "grant(ann, read, doc).\n", "deny(bob, read, doc).\n", "deny(U, read, doc) :- deny(U, edit, doc).\n"
	_, honest := pack(t, testkit.Dir(t, files{"a.dl": grant + deny + rule}))
	for _, c := range []struct{ section, compiled, want string }{
		{factsSection, grant + deny + rule + "grant(eve, read, doc).", "it holds grant(eve, read, doc) at a.dl:4"},
		{factsSection, grant + "\n" + rule, "it lacks deny(bob, read, doc) at a.dl:2"},
		{factsSection, grant + `deny(bob, read, doc) until "2001-01-01T00:00:00Z".` + "\n" + rule, "deny(bob, read, doc) until 2001-01-01"},
		{rulesSection("a.dl"), grant + deny, "other rules for"},
	} {
		_, other := pack(t, testkit.Dir(t, files{"a.dl": c.compiled}))
		content, err := other.Read(c.section)
		must(t, err)
		forged := openBytes(t, written(t, forge(t, honest, map[string][]byte{c.section: content})))
		_, err = compileBundle(forged, bundle.Trust{}, nil)
		must(t, err) // a load cannot tell
		testkit.Contains(t, fmt.Sprint(Internal{}.Recompile(forged)), "does not match its text", c.want)
	}

	unloaded := forge(t, honest, nil)
	unloaded.Files[0].Named = true
	testkit.Contains(t, fmt.Sprint(Internal{}.Recompile(openBytes(t, written(t, unloaded)))), "not loaded")
	foreign := forge(t, honest, nil)
	foreign.Layout++
	testkit.Contains(t, fmt.Sprint(Internal{}.Recompile(openBytes(t, written(t, foreign)))), "cannot check")
}
