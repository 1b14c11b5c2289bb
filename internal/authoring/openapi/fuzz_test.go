package openapi

import (
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/rose-ash/pdp/internal/authoring/policytest"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/testkit"
	"github.com/rose-ash/pdp/pkg/policyload"
)

// FuzzConvert requires an error that names its place, or a policy that loads and passes its own tests.
func FuzzConvert(f *testing.F) {
	f.Add(testkit.ReadFile(f, testkit.Path("examples", "tutorial", "openapi.yaml")))
	f.Add("openapi: 3.1.0\npaths: &loop {/a: {$ref: '#/paths/~1a'}, /b: {<<: *loop, get: {}}, '/c/{x}.{y}': {get: {security: []}}}")
	script := txtar.Parse([]byte(testkit.ReadFile(f, testkit.Path("internal", "cli", "testdata", "script", "init_openapi.txtar"))))
	for _, file := range script.Files {
		f.Add(string(file.Data))
	}
	f.Fuzz(func(t *testing.T, description string) {
		starter, err := Convert(filepath.Join(testkit.Dir(t, map[string]string{"api.yaml": description}), "api.yaml"))
		if err != nil {
			if faults := diag.All(err); len(faults) == 0 || filepath.Base(faults[0].Pos.File) != "api.yaml" {
				t.Fatalf("%v does not name the file", err)
			}
			return
		}
		files := map[string]string{}
		for _, file := range starter.Files {
			files[file.Name] = string(file.Text)
		}
		requirePasses(t, files)
	})
}

func requirePasses(t *testing.T, files map[string]string) {
	dir := testkit.Dir(t, files)
	loaded, err := policyload.Load(dir)
	if err != nil {
		t.Fatalf("%v\n%v", err, files)
	}
	report, err := policytest.Run([]string{dir}, policytest.Options{Load: func(string) (*policy.Policy, error) { return loaded.Internal(), nil }})
	if err != nil {
		t.Fatalf("%v\n%v", err, files)
	}
	for _, suite := range report.Suites {
		if suite.Err != nil || suite.Failures() > 0 {
			t.Fatalf("%+v\n%v", suite, files)
		}
	}
}
