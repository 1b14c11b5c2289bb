package api

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/lookup"
)

const lookupPolicy = `
member_of(user:ann, group:staff). member_of(user:bob, group:staff).
child_of(post:1, blog:a). child_of(post:2, blog:a). child_of(post:3, blog:a). child_of(about, blog:a).
resource(about, post). resource(post:3, draft).
grant(group:staff, read, blog:a). deny(user:bob, read, post:2).
grant(U, edit, P) :- author(U, P), context(region, eu).
author(user:ann, post:1).`

func TestLookups(t *testing.T) {
	a := newTestAPI(t, lookupPolicy, "")
	page := func(results string) string { return `{"results":[` + results + `],"cursor":"","revision":"r1"}` }
	for _, c := range []struct{ call, body, want string }{
		{"GET /v1/resources?subject=user:bob&action=read", "", page(`"about","blog:a","post:1","post:3"`)},
		{"GET /v1/resources?subject=user:ann&action=read&kind=post&limit=3", "", page(`"about","post:1","post:2"`)},
		{"GET /v1/resources?subject=user:ann&action=read&kind=draft&cursor=", "", page(`"post:3"`)},
		{"GET /v1/resources?subject=user:eve&action=read&kind=", "", page("")},
		{"GET /v1/subjects?action=read&resource=post:2", "", page(`"group:staff","user:ann"`)},
		{"GET /v1/subjects?action=read&resource=post:1&kind=user", "", page(`"user:ann","user:bob"`)},
		{"GET /v1/actions?subject=user:ann&resource=post:1", "", page(`"read"`)},
		{"POST /v1/actions?subject=user:ann&resource=post:1", `{"context":{"region":"eu"}}`, page(`"edit","read"`)},
		{"POST /v1/resources?subject=user:eve&action=read&kind=blog", `{"facts":[["member_of","user:eve","group:staff"]]}`, page(`"blog:a"`)},
		{"GET /v1/resources/count?subject=user:bob&action=read&kind=post", "", `{"count":2,"revision":"r1"}`},
		{"GET /v1/subjects/count?action=read&resource=post:1", "", `{"count":3,"revision":"r1"}`},
		{"GET /v1/names?prefix=post:", "", page(`"post:1","post:2","post:3"`)},
		{"GET /v1/names?side=subject", "", page(`"group:staff","user:ann","user:bob"`)},
		{"GET /v1/names?side=action", "", page(`"read"`)},
		{"GET /v1/names?side=resource&prefix=b", "", page(`"blog:a"`)},
	} {
		if got := strings.TrimSpace(send(a, c.call, c.body).Body.String()); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.call, got, c.want)
		}
	}
}

func TestLookupsPageByCursor(t *testing.T) {
	a := newTestAPI(t, lookupPolicy, "")
	for call, want := range map[string]string{
		"GET /v1/resources?subject=user:ann&action=read": "about blog:a|post:1 post:2|post:3",
		"GET /v1/names?prefix=post:":                     "post:1 post:2|post:3",
		"GET /v1/names?side=subject":                     "group:staff user:ann|user:bob",
	} {
		var pages []string
		for page := (lookup.Page{}); len(pages) == 0 || page.Cursor != ""; {
			if page.Cursor != "" {
				requireProblem(t, send(a, "GET /v1/resources?subject=user:bob&action=read&cursor="+page.Cursor, ""), http.StatusBadRequest, "another question")
			}
			w := send(a, call+"&limit=2&cursor="+page.Cursor, "")
			if err := json.Unmarshal(w.Body.Bytes(), &page); err != nil || w.Code != http.StatusOK || len(pages) > 5 {
				t.Fatalf("%s: %s", call, w.Body)
			}
			pages = append(pages, strings.Join(page.Results, " "))
		}
		if got := strings.Join(pages, "|"); got != want {
			t.Errorf("%s: got %s", call, got)
		}
	}
}

func TestBadLookups(t *testing.T) {
	a := newTestAPI(t, lookupPolicy, "")
	const asked = "/v1/resources?subject=user:ann&action=read"
	for _, c := range []struct{ call, body, detail string }{
		{"GET /v1/resources?subject=user:ann", "", "action is missing"},
		{"GET " + asked + "&resource=post:1", "", `unknown parameter "resource"`},
		{"GET " + asked + "&limit=10001", "", "from 1 to 10000"},
		{"GET " + asked + "&limit=0", "", "from 1 to 10000"},
		{"GET " + asked + "&cursor=post:1", "", "not one that pdp gave"},
		{"GET " + asked + "&kind=" + strings.Repeat("k", 5000), "", "kind has 5000 bytes"},
		{"GET " + asked + "&at_least=soon", "", "at_least"},
		{"POST " + asked, `{"facts":[["permit","a","b","c"]]}`, "permit"},
		{"POST " + asked + "&kind=post", `{"facts":[[]]}`, "bad request"},
		{"GET /v1/resources/count?subject=a&action=b&limit=1", "", `unknown parameter "limit"`},
		{"GET /v1/actions?subject=a&resource=b&kind=c", "", `unknown parameter "kind"`},
		{"GET /v1/names?side=user", "", "write subject, action or resource"},
	} {
		requireProblem(t, send(a, c.call, c.body), http.StatusBadRequest, c.detail)
	}
}

func TestLookupsAreGuardedAsChecksAre(t *testing.T) {
	a := newTestAPI(t, lookupPolicy, "secret")
	for _, path := range []string{"resources", "subjects", "actions", "resources/count", "subjects/count", "names"} {
		requireProblem(t, send(a, "GET /v1/"+path, ""), http.StatusUnauthorized, "API token")
	}
	a = newTestAPI(t, lookupPolicy, "")
	a.Decider.Policy().Closed = "the database is out of reach"
	for _, path := range []string{"resources", "resources/count"} {
		requireProblem(t, send(a, "GET /v1/"+path+"?subject=user:ann&action=read", ""), http.StatusServiceUnavailable, "out of reach")
	}
}
