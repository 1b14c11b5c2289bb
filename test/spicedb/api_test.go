package spicedb_test

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/rose-ash/pdp/internal/testkit"
)

const documents = `use expiration

caveat above(level int, least int) { level > least }

definition user {}
definition group {
  relation member: user | group#member
}
definition document {
  relation viewer: user | user with above | user with expiration | user:* | group#member
  relation banned: user | user with above
  permission view = viewer - banned
}
`

func members(count int) (lines []string) {
	for i := range count {
		lines = append(lines, fmt.Sprint("group:all#member@user:u", i))
	}
	return lines
}

func TestAnswers(t *testing.T) {
	t.Parallel()
	c, server := serve(t, nil)
	c.must(c.writeSchema(documents))
	c.expect(c.load("group:eng#member@user:ann", "document:plan#viewer@group:eng#member", `document:plan#viewer@user:bob[above:{"least":3}]`,
		"document:plan#viewer@user:old[expiration:2001-01-01T00:00:00Z]", "document:open#viewer@user:*", "document:open#viewer@user:dan",
		"document:open#banned@user:eve", `document:open#banned@user:fay[above:{"least":1}]`), "8")

	c.expect(c.checkBulk("document:plan#view@user:ann", "document:plan#viewer@user:ann", "document:plan#view@group:eng#member", "document:plan#view@user:old",
		"document:plan#view@user:bob", `document:plan#viewer@user:bob with {"level":4}`, "document:plan#ghost@user:ann"),
		"yes yes yes no maybe yes FailedPrecondition UNKNOWN_RELATION_OR_PERMISSION")
	response, _ := c.checkFully("document:plan#view@user:bob")
	c.expect(fmt.Sprint(response.GetPartialCaveatInfo().GetMissingRequiredContext()), "[level]")
	server.Expect(t, "user:ann viewer document:plan", response.GetCheckedAt().GetToken(), "no_grant") // elsewhere a relation is no action

	for _, limit := range []uint32{0, 1, 2} {
		c.expect(c.resources("document#view@user:bob", limit), "open plan?")
		c.expect(c.resources(`document#viewer@user:bob with {"level":1}`, limit), "open")
		c.expect(c.subjects("document:plan#view@user", limit), "ann bob?")
		c.expect(c.subjects("document:plan#view@group#member", limit), "eng")
		c.expect(c.subjects("document:open#view@user", limit), "*-eve-fay? dan")
		c.expect(c.subjects(`document:open#view@user with {"level":2}`, limit), "*-eve-fay dan")
		c.expect(c.read("document:pl~", limit), `document:plan#viewer@group:eng#member document:plan#viewer@user:bob[above:{"least":3}]`)
		c.expect(c.read("@user:*", limit), "document:open#viewer@user:*")
	}
	c.expect(c.expand("document:plan#view"), "document:plan#view-(document:plan#viewer(group:eng#member user:bob) document:plan#banned())")

	c.expect(c.remove("document:open", 3, false), "InvalidArgument TOO_MANY_RELATIONSHIPS_FOR_TRANSACTIONAL_DELETE")
	c.expect(c.remove("document:open", 3, true), "3 PARTIAL")
	c.expect(c.remove("document", 0, false, "if group:eng"), "3 COMPLETE")
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	c, _ := serve(t, nil, "--spicedb-max-batch=2")
	_, err := c.ReadSchema(c.ctx, &v1.ReadSchemaRequest{})
	c.expect(outcome(err), "NotFound")
	c.expect(c.check("document:plan#view@user:ann"), "FailedPrecondition UNKNOWN_DEFINITION")
	c.expect(c.export(0), "")
	c.must(c.writeSchema(documents))
	const ann, bob = "document:plan#viewer@user:ann", "document:plan#viewer@user:bob"
	c.must(c.write("create "+ann+"[above]", "create group:eng#member@user:ann"))
	_, cursor, _ := c.readPage("document", 1, nil)
	_, _, otherQuestion := c.readPage("group", 1, cursor)
	_, _, damaged := c.readPage("document", 1, &v1.Cursor{Token: "!"})
	_, unserved := c.ReflectSchema(c.ctx, &v1.ReflectSchemaRequest{})
	for i, pair := range [][2]string{
		{written(c.write("touch "+bob, "create "+ann)), "AlreadyExists ATTEMPT_TO_RECREATE_RELATIONSHIP"},
		{c.load(bob, ann), "AlreadyExists ATTEMPT_TO_RECREATE_RELATIONSHIP"},
		{written(c.write("touch "+bob, "unless document:plan")), "FailedPrecondition WRITE_OR_DELETE_PRECONDITION_FAILURE"},
		{written(c.write("touch "+bob, "delete "+bob)), "InvalidArgument UPDATES_ON_SAME_RELATIONSHIP"},
		{written(c.write("touch "+bob, "touch "+bob+"1", "touch "+bob+"2")), "InvalidArgument TOO_MANY_UPDATES_IN_REQUEST"},
		{written(c.write("touch document:plan#view@user:bob")), "InvalidArgument CANNOT_UPDATE_PERMISSION"},
		{written(c.write("touch document:plan#banned@user:*")), "InvalidArgument INVALID_SUBJECT_TYPE"},
		{written(c.write("touch " + bob + `[above:{"least":"x"}]`)), "InvalidArgument CAVEAT_PARAMETER_TYPE_ERROR"},
		{written(c.write("touch " + bob + `[above:{"least":"` + strings.Repeat("0", 5000) + `"}]`)), "InvalidArgument MAX_RELATIONSHIP_CONTEXT_SIZE"},
		{written(c.write("touch "+bob, `metadata {"why":"`+strings.Repeat("x", 2000)+`"}`)), "InvalidArgument TRANSACTION_METADATA_TOO_LARGE"},
		{written(c.write("touch document:a.b#viewer@user:bob")), "InvalidArgument"},
		{c.load("document:*#viewer@user:bob"), "InvalidArgument"},
		{written(c.writeSchema("definition {")), "InvalidArgument SCHEMA_PARSE_ERROR"},
		{written(c.writeSchema("definition user { relation friend: ghost }")), "FailedPrecondition SCHEMA_TYPE_ERROR"},
		{written(c.writeSchema("definition user { relation pal: user\n relation pal: user }")), "FailedPrecondition SCHEMA_TYPE_ERROR"},
		{written(c.writeSchema("definition user {}")), "InvalidArgument SCHEMA_TYPE_ERROR"},
		{c.check("document:plan#view@user:*"), "InvalidArgument WILDCARD_NOT_ALLOWED"},
		{c.check(ann + ` with {"level":"high"}`), "InvalidArgument CAVEAT_PARAMETER_TYPE_ERROR"},
		{c.atLeast(&v1.ZedToken{Token: "nonsense"}).check(ann), "InvalidArgument"},
		{c.read("", 0), "InvalidArgument INVALID_FILTER"},
		{c.read("document", 3), "InvalidArgument EXCEEDS_MAXIMUM_ALLOWABLE_LIMIT"},
		{outcome(otherQuestion), "InvalidArgument INVALID_CURSOR"},
		{outcome(damaged), "InvalidArgument INVALID_CURSOR"},
		{outcome(unserved), "Unimplemented"},
		{c.read("document", 0), ann + "[above]"}, // nothing was written
	} {
		if pair[0] != pair[1] {
			t.Errorf("case %d: got %s, want %s", i, pair[0], pair[1])
		}
	}
}

func TestDeniesWinAndAllIsAudited(t *testing.T) {
	t.Parallel()
	files := map[string]string{
		"a.zed": "definition user {}", "b.zed": strings.Replace(documents, "definition user {}", "", 1), "deny.dl": "deny(user:bob, _, document:plan).",
		"data.rels": "document:plan#viewer@user:bob\ndocument:plan#viewer@user:*\ndocument:memo#viewer@user:zed\n" + `document:memo#viewer@user:amy[above:{"least":1}]`,
	}
	c, server := serve(t, files)
	c.expect(c.checkBulk("document:plan#view@user:bob", "document:plan#viewer@user:bob", "document:plan#view@user:ann"), "no no yes")
	c.expect(c.subjects("document:plan#viewer@user", 0), "*-bob")
	c.expect(c.resources("document#view@user:bob", 0), "")
	c.expect(c.remove("document:memo", 0, false), "FailedPrecondition") // a file states it
	c.expect(written(c.writeSchema(documents)), "FailedPrecondition")

	joined, err := c.ReadSchema(c.ctx, &v1.ReadSchemaRequest{})
	c.must(nil, err)
	other, _ := serve(t, nil)
	other.must(other.writeSchema(joined.GetSchemaText()))
	other.expect(other.load(strings.Fields(c.export(2))...), "4")

	c.must(c.write("touch document:memo#viewer@user:ann[above]", `metadata {"ticket":7}`))
	c.must(c.write("touch document:memo#viewer@user:ann"))
	var trailer metadata.MD
	_, err = c.checkFully("document:memo#viewer@user:ann", grpc.Trailer(&trailer))
	c.must(nil, err)
	id := trailer.Get("x-pdp-decision-id")[0]
	grants := func(args ...string) string {
		return testkit.Run(t, server.Command(t, append([]string{"audit", "grants"}, args...)...)).Stdout
	}
	testkit.Eventually(t, "the relationship's use", func() bool { return strings.Contains(grants("document:memo#viewer@user:ann"), id) })
	testkit.Contains(t, server.Call(t, http.MethodGet, "/v1/audit/"+id, "").Body, `"spicedb"`, "document#viewer@user")
	testkit.Contains(t, grants("document:memo#viewer@user:ann[above]"), "created", "revoked", "ticket")
	testkit.Eventually(t, "the file's relationships", func() bool { return strings.Count(grants("--action=viewer"), "data.rels") == 4 })
	testkit.Contains(t, grants("--unused", "--subject=user:amy"), `document:memo#viewer@user:amy[above:{"least":1}]`)
}

func TestKeysAreTokensWithScopes(t *testing.T) {
	t.Parallel()
	tokens := fmt.Sprintf("tokens: [{name: asks, sha256: %x, scopes: [check]}, {name: shares, sha256: %x, scopes: [write], resource_prefix: 'document:'}]",
		sha256.Sum256([]byte("asks")), sha256.Sum256([]byte("shares")))
	c, _ := serve(t, nil, "--api-tokens", filepath.Join(testkit.Dir(t, map[string]string{"tokens.yaml": tokens}), "tokens.yaml"))
	c.must(c.writeSchema(documents))
	c.must(c.write("touch group:eng#member@user:ann"))
	const ann = "document:plan#viewer@user:ann"
	asks, shares, keyless := c.withKey("asks"), c.withKey("shares"), c
	keyless.ctx = t.Context()
	shares.must(shares.write("touch " + ann))
	c.expect(asks.check(ann), "yes")
	c.expect(keyless.check(ann), "Unauthenticated")
	for i, got := range []string{
		c.withKey("wrong").check(ann), shares.check(ann), asks.read("document", 0), asks.export(0), asks.resources("document#view@user:ann", 0),
		written(asks.write("delete " + ann)), asks.load(ann), written(shares.writeSchema(documents)), first(asks.watch(&v1.WatchRequest{})()),
		written(shares.write("touch group:eng#member@user:bob")), shares.load("group:eng#member@user:bob"), shares.remove("@user:ann", 0, false),
	} {
		if got != "PermissionDenied" {
			t.Errorf("case %d: got %s", i, got)
		}
	}
	_, failedPrecondition := shares.write("touch "+ann, "unless group")
	_, wideDelete := shares.DeleteRelationships(shares.ctx, &v1.DeleteRelationshipsRequest{RelationshipFilter: filter("group")})
	for _, err := range []error{failedPrecondition, wideDelete} {
		if err == nil || strings.Contains(err.Error(), "group:eng") {
			t.Errorf("a token that may not read should be refused, and learn no name: %v", err)
		}
	}
	health, err := grpc_health_v1.NewHealthClient(c.conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{Service: "authzed.api.v1.SchemaService"})
	c.expect(outcome(err, health.GetStatus().String()), "SERVING")
}

func TestWithoutTokensItIsReadOnlyAndOnLoopback(t *testing.T) {
	t.Parallel()
	policy, addr := testkit.Dir(t, map[string]string{"schema.zed": documents, "data.rels": "document:plan#viewer@user:ann"}), testkit.FreeAddr(t)
	testkit.Contains(t, testkit.ServeFails(t, policy, "--spicedb-addr=:0"), "is open to the network")
	testkit.Serve(t, policy, "--spicedb-addr", addr, "--drain=0")
	c := dial(t, addr)
	response, err := c.checkFully("document:plan#view@user:ann")
	c.expect(c.exactly(c.must(response.GetCheckedAt(), err)).check("document:plan#view@user:ann"), "yes")
	c.expect(written(c.write("touch document:plan#viewer@user:bob")), "PermissionDenied")
}

func TestOnlyRelationshipsThatHoldStandInASchemasWay(t *testing.T) {
	t.Parallel()
	c, _ := serve(t, nil)
	c.must(c.writeSchema(documents))
	c.must(c.write("touch document:plan#viewer@user:ann[expiration:2099-01-01T00:00:00Z]", "touch document:plan#viewer@user:bob[expiration:2001-01-01T00:00:00Z]"))
	c.expect(written(c.writeSchema(strings.Replace(documents, " | user with expiration", "", 1))), "InvalidArgument SCHEMA_TYPE_ERROR")
	c.must(c.write("delete document:plan#viewer@user:ann"))
	c.must(c.writeSchema("definition user {}"))
}

func TestAnImportThatOutgrowsTheMemoryLimitIsRefusedWhole(t *testing.T) {
	t.Parallel()
	addr, dir := testkit.FreeAddr(t), testkit.Dir(t, map[string]string{"token": presharedKey})
	testkit.ServeEnv(t, []string{"GOMEMLIMIT=96MiB"}, testkit.Dir(t, map[string]string{"schema.zed": documents}),
		"--spicedb-addr", addr, "--api-token-file", filepath.Join(dir, "token"), "--drain=0")
	c := dial(t, addr)
	c.expect(c.load(members(100_000)...), "ResourceExhausted")
	c.expect(c.load(members(1000)...), "1000")
}

// Two bytes can decode to eighty. The message here is malformed at its end, so a server that decodes it answers INTERNAL.
func TestARequestIsAuthorizedAndCountedBeforeItIsDecoded(t *testing.T) {
	t.Parallel()
	addr, dir := testkit.FreeAddr(t), testkit.Dir(t, map[string]string{"token": presharedKey})
	testkit.ServeEnv(t, []string{"GOMEMLIMIT=96MiB"}, testkit.Dir(t, map[string]string{"schema.zed": documents}),
		"--spicedb-addr", addr, "--api-token-file", filepath.Join(dir, "token"), "--drain=0")
	c := dial(t, addr)
	emptyItems := func(count int) []byte { return []byte(strings.Repeat("\x12\x00", count) + "\x12\x7f") }
	check := func(c client, count int) string {
		request := &v1.CheckBulkPermissionsRequest{}
		request.ProtoReflect().SetUnknown(emptyItems(count))
		_, err := c.CheckBulkPermissions(c.ctx, request)
		return outcome(err)
	}
	c.expect(check(c, 1), "Internal")
	c.expect(check(c.withKey("wrong"), 1), "PermissionDenied")
	c.expect(check(c, 1<<20), "ResourceExhausted")
	streamed := &v1.ReadRelationshipsRequest{}
	streamed.ProtoReflect().SetUnknown(emptyItems(1 << 20))
	_, err := drain(c.ReadRelationships(c.ctx, streamed))
	c.expect(outcome(err), "ResourceExhausted")
}

func TestAnAnswerIsCountedUntilItsClientHasTakenIt(t *testing.T) {
	t.Parallel()
	addr, dir := testkit.FreeAddr(t), testkit.Dir(t, map[string]string{"token": presharedKey})
	server := testkit.Serve(t, testkit.Dir(t, map[string]string{"schema.zed": documents}),
		"--spicedb-addr", addr, "--api-token-file", filepath.Join(dir, "token"), "--drain=0")
	c := dial(t, addr)
	start, err := c.write("touch group:few#member@user:ann")
	c.expect(outcome(err), "")
	c.expect(c.load(members(5000)...), "5000")
	held := func() int {
		var status struct {
			Allowance struct {
				Held int `json:"held_bytes"`
			}
		}
		if err := json.Unmarshal([]byte(testkit.Get(t, server.API("/v1/status"), "Authorization", "Bearer "+presharedKey).Body), &status); err != nil {
			t.Fatal(err)
		}
		return status.Allowance.Held
	}
	// The least window, which does not grow while nothing is read.
	slow, err := grpc.NewClient(addr, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(), grpc.WithStaticStreamWindowSize(64<<10))
	if err != nil {
		t.Fatal(err)
	}
	defer slow.Close()
	group := &v1.ObjectReference{ObjectType: "group", ObjectId: "all"}
	for method, request := range map[string]proto.Message{
		v1.PermissionsService_LookupSubjects_FullMethodName:       &v1.LookupSubjectsRequest{Resource: group, Permission: "member", SubjectObjectType: "user"},
		v1.PermissionsService_ExpandPermissionTree_FullMethodName: &v1.ExpandPermissionTreeRequest{Resource: group, Permission: "member"},
		v1.WatchService_Watch_FullMethodName:                      &v1.WatchRequest{OptionalStartCursor: start},
	} {
		testkit.Eventually(t, "the allowance to be free", func() bool { return held() == 0 })
		ctx, hangUp := context.WithCancel(c.ctx)
		stream, err := slow.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, method)
		if err == nil {
			err = stream.SendMsg(request)
		}
		if err == nil {
			_, err = stream.Header() // the answer is ready, and has begun to leave
		}
		if err != nil {
			t.Fatalf("%s: %v", method, err)
		}
		testkit.Eventually(t, method+" to hold memory", func() bool { return held() >= 200<<10 })
		hangUp()
	}
	testkit.Eventually(t, "the allowance to be free", func() bool { return held() == 0 })
}
