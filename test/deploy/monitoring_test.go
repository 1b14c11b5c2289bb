package deploy

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

type rule struct {
	Record string `json:"record"`
	Alert  string `json:"-"`
	Expr   string `json:"expr"`
}

type ruleGroup struct {
	Name  string `json:"name"`
	Rules []rule `json:"rules"`
}

type ruleFile struct {
	Groups []ruleGroup `json:"groups"`
}

func alertRules(t *testing.T) []rule {
	t.Helper()
	return decodeYAML[ruleFile](t, testkit.ReadFile(t, testkit.Path("deploy", "alerts.yaml"))).Groups[0].Rules
}

// dashboardQueries returns each of the dashboard's queries as a recording rule.
func dashboardQueries(t *testing.T) []rule {
	t.Helper()
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []rule
		}
	}
	must(t, json.Unmarshal([]byte(testkit.ReadFile(t, testkit.Path("deploy", "dashboard.json"))), &dashboard))
	var rules []rule
	for _, panel := range dashboard.Panels {
		if len(panel.Targets) == 0 {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			rules = append(rules, rule{Record: "panel", Expr: strings.ReplaceAll(target.Expr, "$__rate_interval", "5m")})
		}
	}
	return rules
}

func TestAlertsFireWhenTheyShould(t *testing.T) {
	t.Parallel()
	promtool, cases := testkit.Tool(t, "promtool"), testkit.Path("deploy", "alerts_test.yaml")
	testkit.MustRun(t, exec.Command(promtool, "check", "rules", "--lint-fatal", testkit.Path("deploy", "alerts.yaml")))
	testkit.MustRun(t, exec.Command(promtool, "test", "rules", cases))
	for _, r := range alertRules(t) {
		for _, file := range []string{cases, testkit.Path("docs", "deploy.md")} {
			if !strings.Contains(testkit.ReadFile(t, file), r.Alert) {
				t.Errorf("%s lacks %s", file, r.Alert)
			}
		}
	}
}

func TestDashboardQueriesParse(t *testing.T) {
	t.Parallel()
	rules, err := json.Marshal(ruleFile{[]ruleGroup{{"dashboard", dashboardQueries(t)}}})
	must(t, err)
	dir := testkit.Dir(t, map[string]string{"rules.json": string(rules)})
	testkit.MustRun(t, exec.Command(testkit.Tool(t, "promtool"), "check", "rules", "--lint=none", filepath.Join(dir, "rules.json")))
}

func TestQueriesNameWhatPdpServes(t *testing.T) {
	t.Parallel()
	policy := starterPolicy(t, testkit.PDP(t))
	testkit.WriteFiles(t, policy, map[string]string{
		"routes.yaml": "subject: [{introspect: {url: 'https://" + testkit.FreeAddr(t) + "', audience: a}}]\nroutes: [{path: /drafts/plan, auth: none, action: read, resource: plan}]",
		"peers.yaml":  "peers: [{name: alpha, key: ed25519:" + strings.Repeat("Q", 43) + ", url: 'http://" + testkit.FreeAddr(t) + "'}]",
	})
	bundle := filepath.Join(t.TempDir(), "policy.bundle")
	testkit.MustRun(t, exec.Command(testkit.PDP(t), "build", "--policy", policy, "--out", bundle))
	pdp := testkit.Serve(t, bundle, "--audit-ship=stdout", "--postgres", testkit.StartPostgres(t).NewDatabase(t))
	testkit.Get(t, "http://"+pdp.HTTPAddr+"/drafts/plan")
	served := testkit.Get(t, pdp.Health("/metrics")).Body

	selector := regexp.MustCompile(`\b((?:pdp|go|process)_\w+)(?:\{([^}]*)\})?`)
	grouping := regexp.MustCompile(`by \(([^)]*)\)`)
	matcher := regexp.MustCompile(`[=!~]+"[^"]*"`)
	requireLabels := func(metric, labels string) {
		for _, label := range strings.FieldsFunc(labels, func(r rune) bool { return r == ',' || r == ' ' }) {
			addedByPrometheus := label == "job" || label == "instance"
			if !addedByPrometheus && !regexp.MustCompile(`(?m)^`+metric+`.*[{,]`+label+`=`).MatchString(served) {
				t.Errorf("pdp serves no %s with the label %s", metric, label)
			}
		}
	}
	for _, r := range append(alertRules(t), dashboardQueries(t)...) {
		// A name with colons is a recording rule's, which the rule tests cover.
		expr := regexp.MustCompile(`\w+:\w+:\w+`).ReplaceAllString(r.Expr, "recorded")
		for _, match := range selector.FindAllStringSubmatch(expr, -1) {
			if !regexp.MustCompile(`(?m)^` + match[1] + `[{ ]`).MatchString(served) {
				t.Errorf("pdp serves no %s, which %s names", match[1], r.Expr)
			}
			requireLabels(match[1], matcher.ReplaceAllString(match[2], ""))
			for _, by := range grouping.FindAllStringSubmatch(expr, -1) {
				requireLabels(match[1], by[1])
			}
		}
	}
}
