package deploy

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

const module = "github.com/rose-ash/pdp"

func TestUnpackedReleaseServesADecision(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "helm")
	dist := t.TempDir()
	// The other platforms differ only in GOOS and GOARCH, and each takes minutes to compile.
	testkit.MustRun(t, exec.Command(testkit.Tool(t, "make"), "-C", testkit.Path(), "dist",
		"DIST="+dist, "VERSION=v1.2.3", "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH))

	name := "pdp_1.2.3_" + runtime.GOOS + "_" + runtime.GOARCH
	var want strings.Builder
	for _, file := range []string{"pdp-1.2.3.tgz", name + ".tar.gz"} {
		fmt.Fprintf(&want, "%x  %s\n", sha256.Sum256([]byte(testkit.ReadFile(t, filepath.Join(dist, file)))), file)
	}
	if got := testkit.ReadFile(t, filepath.Join(dist, "SHA256SUMS")); got != want.String() {
		t.Errorf("SHA256SUMS:\n%swant:\n%s", got, &want)
	}
	chart := render(t, filepath.Join(dist, "pdp-1.2.3.tgz"), "--set=mode=deployment")
	if got := chart.pod(t).Containers[0].Image; got != "pdp:1.2.3" {
		t.Errorf("the packaged chart runs %s", got)
	}
	testkit.MustRun(t, exec.Command("tar", "-C", dist, "-xzf", filepath.Join(dist, name+".tar.gz")))
	requireServes(t, filepath.Join(dist, name, "pdp"), "v1.2.3")
}

func TestGoInstallServesADecision(t *testing.T) {
	t.Parallel()
	bin := t.TempDir()
	// These flags share their build cache with scripts/build.sh.
	install := exec.Command("go", "install", "-trimpath", "-modcacherw", module+"/cmd/pdp@v0.0.1")
	install.Dir = bin
	install.Env = append(gitEnv(), "CGO_ENABLED=0", "GOBIN="+bin, "GOMODCACHE="+borrowModuleCache(t),
		// pdp comes from the local repository, the rest from the cache, and nothing from the network.
		"GOPROXY=off", "GONOPROXY="+module, "GOSUMDB=off", "GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://"+taggedRepository(t, "v0.0.1")+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module)
	testkit.MustRun(t, install)
	requireServes(t, filepath.Join(bin, "pdp"), "v0.0.1")
}

// gitEnv keeps the developer's settings, and a calling hook's repository, away from git.
func gitEnv() []string {
	env := []string{"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1"}
	for _, entry := range os.Environ() {
		if !strings.HasPrefix(entry, "GIT_") {
			env = append(env, entry)
		}
	}
	return env
}

// taggedRepository commits the working tree to a new repository, so that
// uncommitted work is tested too.
func taggedRepository(t *testing.T, tag string) string {
	t.Helper()
	dir := t.TempDir()
	for _, args := range [][]string{{"init"}, {"add", "--all"}, {"commit", "--message=release"}, {"tag", tag}} {
		git := exec.Command(testkit.Tool(t, "git"), "--git-dir="+dir, "--work-tree=.", "-c", "user.name=test", "-c", "user.email=test@example.com")
		git.Args, git.Dir, git.Env = append(git.Args, args...), testkit.Path(), gitEnv()
		testkit.MustRun(t, git)
	}
	return dir
}

// borrowModuleCache returns a module cache that links to the real one for all but
// pdp itself, so that the test's release never enters the real one.
func borrowModuleCache(t *testing.T) string {
	t.Helper()
	downloadModules(t)
	source, borrowed := goEnv(t, "GOMODCACHE"), t.TempDir()
	for _, dir := range []string{".", "github.com", "cache/download", "cache/download/github.com"} {
		must(t, os.MkdirAll(filepath.Join(borrowed, dir), 0o755))
		entries, err := os.ReadDir(filepath.Join(source, dir))
		must(t, err)
		for _, entry := range entries {
			if name := entry.Name(); name != "cache" && name != "github.com" && name != "rose-ash" {
				must(t, os.Symlink(filepath.Join(source, dir, name), filepath.Join(borrowed, dir, name)))
			}
		}
	}
	return borrowed
}

func downloadModules(t *testing.T) {
	t.Helper()
	testkit.MustRun(t, exec.Command("go", "-C", testkit.Path(), "mod", "download"))
}

func goEnv(t *testing.T, name string) string {
	t.Helper()
	return strings.TrimSpace(testkit.MustRun(t, exec.Command("go", "env", name)))
}

// requireServes does what a new user does with a binary, far from the checkout.
func requireServes(t *testing.T, pdp, version string) {
	t.Helper()
	if got := testkit.MustRun(t, exec.Command(pdp, "version")); !strings.Contains(got, "pdp "+version+" ") {
		t.Errorf("got %q, want version %s", got, version)
	}
	checks := testkit.FreeAddr(t)
	serve := exec.Command(pdp, "serve", "--policy", starterPolicy(t, pdp), "--http-addr", checks, "--grpc-addr=", "--api-addr=", "--health-addr=")
	serve.Dir, serve.Env = t.TempDir(), testkit.Environ()
	requireStarterDecisions(t, testkit.Start(t, serve), checks)
}

func requireStarterDecisions(t *testing.T, pdp *testkit.Process, checks string) {
	t.Helper()
	pdp.Await(t, "pdp to listen", func() bool { return testkit.Listening(checks) })
	url := "http://" + checks + "/drafts/plan"
	requireProof(t, testkit.Do(t, http.MethodPut, url, nil, "x-user", "ann"), http.StatusOK, "group:editors")
	requireProof(t, testkit.Get(t, url), http.StatusForbidden, "section:drafts")
}
