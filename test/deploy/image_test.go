package deploy

import (
	"debug/elf"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

const caRoots = "/etc/ssl/certs/ca-certificates.crt"

func TestDockerfilePassesHadolint(t *testing.T) {
	t.Parallel()
	testkit.MustRun(t, exec.Command(testkit.Tool(t, "hadolint"), testkit.Path("Dockerfile")))
}

func TestImageServesADecision(t *testing.T) {
	t.Parallel()
	b := newBuildah(t)
	b.buildImage(t)
	name := b.output(t, "from", "--pull-never", "pdp")
	root := b.output(t, "mount", name)
	checkImageFiles(t, root)

	var image struct {
		OCIv1 struct {
			Config struct {
				User            string
				Entrypoint, Cmd []string
			}
		}
	}
	must(t, json.Unmarshal([]byte(b.output(t, "inspect", "--type=image", "pdp")), &image))
	config := image.OCIv1.Config
	if got := b.output(t, "run", name, "--", "pdp", "version"); !strings.Contains(got, "v1.2.3") {
		t.Errorf("the image's version is %q", got)
	}

	must(t, os.CopyFS(filepath.Join(root, "pdp", "policy"), os.DirFS(starterPolicy(t, testkit.PDP(t)))))
	checks := testkit.FreeAddr(t)
	process := testkit.Start(t, b.command(slices.Concat([]string{"run", "--env=PDP_HTTP_ADDR=" + checks,
		"--env=PDP_GRPC_ADDR=", "--env=PDP_API_ADDR=", "--env=PDP_HEALTH_ADDR=", name, "--"}, config.Entrypoint, config.Cmd)...))
	requireStarterDecisions(t, process, checks)

	written, err := os.ReadDir(filepath.Join(root, "pdp", "data"))
	if err != nil || len(written) == 0 || config.User != "65532:65532" {
		t.Errorf("as user %q, pdp wrote %v to its data directory: %v", config.User, written, err)
	}
	process.Stop()
	testkit.Eventually(t, "the container to end", func() bool { return !testkit.Listening(checks) })
}

// checkImageFiles requires a static binary and CA roots, and nothing else: so no shell.
func checkImageFiles(t *testing.T, root string) {
	t.Helper()
	var files []string
	must(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files = append(files, "/"+path)
		}
		return err
	}))
	if !slices.Equal(files, []string{caRoots, "/usr/local/bin/pdp"}) {
		t.Errorf("the image holds %v", files)
	}
	binary, err := elf.Open(filepath.Join(root, "usr/local/bin/pdp"))
	must(t, err)
	defer binary.Close()
	if binary.Section(".interp") != nil {
		t.Error("the binary is linked dynamically")
	}
}

// buildah runs with no daemon and no registry, in a store of its own.
type buildah struct{ path, store string }

func newBuildah(t *testing.T) buildah {
	t.Helper()
	path := testkit.Tool(t, "buildah")
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		testkit.Unavailable(t, "building the image needs root on Linux")
	}
	// Not t.TempDir: buildah limits the length of this path.
	store, err := os.MkdirTemp("", "pdp-image")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(store)) })
	return buildah{path, store}
}

func (b buildah) command(args ...string) *exec.Cmd {
	cmd := exec.Command(b.path, append([]string{"--storage-driver=vfs", "--root=" + b.store + "/root", "--runroot=" + b.store + "/run"}, args...)...)
	cmd.Env = append(os.Environ(), "BUILDAH_ISOLATION=chroot")
	return cmd
}

func (b buildah) output(t *testing.T, args ...string) string {
	t.Helper()
	return strings.TrimSpace(testkit.MustRun(t, b.command(args...)))
}

// buildImage builds the Dockerfile as the image "pdp". In place of the golang image,
// it makes a builder from this machine's shell, and mounts its Go and Go's caches.
func (b buildah) buildImage(t *testing.T) {
	t.Helper()
	builder := b.output(t, "from", "scratch")
	root := b.output(t, "mount", builder)
	libraries := regexp.MustCompile(`/\S*lib\S*\.so\S*`).FindAllString(testkit.MustRun(t, exec.Command("ldd", "/bin/sh", "/bin/mkdir")), -1)
	files := slices.Concat([]string{"/bin/sh", "/bin/mkdir", caRoots}, libraries)
	slices.Sort(files)
	testkit.MustRun(t, exec.Command("cp", append([]string{"--parents", "--dereference", "--target-directory=" + root}, slices.Compact(files)...)...))
	must(t, os.Mkdir(filepath.Join(root, "tmp"), 0o755))
	b.output(t, "config", "--env=PATH=/usr/local/go/bin:/bin", "--env=GOMODCACHE=/modules", "--env=GOCACHE=/cache", "--env=GOPROXY=off", builder)
	b.output(t, "commit", "--quiet", builder, "builder")

	downloadModules(t)
	b.output(t, "bud", "--pull-never", "--build-arg=BUILDER=localhost/builder", "--build-arg=VERSION=v1.2.3", "--tag=pdp",
		"--volume="+goEnv(t, "GOROOT")+":/usr/local/go:ro", "--volume="+goEnv(t, "GOMODCACHE")+":/modules",
		"--volume="+goEnv(t, "GOCACHE")+":/cache", testkit.Path())
}
