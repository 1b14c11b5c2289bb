package fleet_test

import (
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

func replayOfAFleet(t *testing.T, s site) {
	sidecar := s.serve(t)
	s.sql(t, storeSchema("writer"))
	token := sidecar.Write(t, "touch grant bob read doc", "touch relationship doc:1#reader@user:cy")
	for _, question := range []string{"ann read doc", "bob read doc", "user:cy read doc:1"} {
		sidecar.Expect(t, question, token, "granted")
	}
	sidecar.Await(t, "the records", func() bool { return testkit.SQL(t, s.url, "SELECT count(*) FROM pdp.decisions") == "3" })
	testkit.MustRun(t, sidecar.Command(t, "replay", "--policy", s.policy, "--postgres", s.url))

	candidate := testkit.Dir(t, map[string]string{"acl.dl": "grant(dee, read, doc).\n"})
	got := testkit.Run(t, sidecar.Command(t, "replay", "--policy", candidate, "--postgres", s.url))
	if !strings.HasPrefix(got.Stdout, "-\tann\tread\tdoc\tno_grant\t") || !strings.Contains(got.Stderr, "3 decisions replayed: 0 now allowed, 1 now denied") {
		t.Fatalf("got %+v", got)
	}
}
