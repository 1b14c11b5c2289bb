package deploy

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

// A kubelet runs a rendered container as a local process. The chart's paths are
// relative to the working directory, so arguments and files stay as rendered.
type kubelet struct {
	release release
	secrets map[string]map[string]string // by name, then key
	fields  map[string]string            // of the pod, by their path in the downward API
	root    string
}

func newKubelet(t *testing.T, r release, secrets map[string]map[string]string) *kubelet {
	t.Helper()
	injected := map[string]string{"metadata.annotations['sidecar.istio.io/status']": `{"initContainers":["istio-proxy"]}`}
	return &kubelet{release: r, secrets: secrets, fields: injected, root: t.TempDir()}
}

// run starts program as the container, and waits for all its probes to pass.
func (k *kubelet) run(t *testing.T, program string, c container) *testkit.Process {
	t.Helper()
	process := testkit.Start(t, k.command(t, program, c))
	for _, p := range []probe{c.StartupProbe, c.ReadinessProbe, c.LivenessProbe} {
		process.Await(t, "the probes of "+c.Name, p.passes)
	}
	return process
}

func (k *kubelet) command(t *testing.T, program string, c container) *exec.Cmd {
	t.Helper()
	k.mount(t, c)
	cmd := exec.Command(program, c.Args...)
	cmd.Dir = filepath.Join(k.root, c.WorkingDir)
	cmd.Env = k.environment(t, c)
	return cmd
}

func (k *kubelet) environment(t *testing.T, c container) []string {
	t.Helper()
	env := []string{} // not nil, which would inherit the test's
	for _, v := range c.Env {
		switch {
		case v.ValueFrom == nil:
		case v.ValueFrom.FieldRef != nil:
			v.Value = k.fields[v.ValueFrom.FieldRef.FieldPath]
		default:
			v.Value = k.secret(t, v.ValueFrom.SecretKeyRef.Name, v.ValueFrom.SecretKeyRef.Key)
		}
		env = append(env, v.Name+"="+v.Value)
	}
	return env
}

func (p probe) passes() bool {
	if p.HTTPGet != nil {
		return testkit.Healthy(localURL(p.HTTPGet.Port, p.HTTPGet.Path))
	}
	return p.TCPSocket == nil || testkit.Listening(fmt.Sprint("127.0.0.1:", p.TCPSocket.Port))
}

// mount writes the container's volumes, or brings them up to date.
func (k *kubelet) mount(t *testing.T, c container) {
	t.Helper()
	volumes := map[string]volume{}
	for _, v := range k.release.pod(t).Volumes {
		volumes[v.Name] = v
	}
	for _, m := range c.VolumeMounts {
		dir := filepath.Join(k.root, m.MountPath)
		must(t, os.MkdirAll(dir, 0o755))
		switch v := volumes[m.Name]; {
		case v.ConfigMap != nil:
			project(t, dir, k.release.named(t, "ConfigMap", v.ConfigMap.Name).Data)
		case v.Projected != nil:
			files := map[string]string{}
			for _, source := range v.Projected.Sources {
				maps.Copy(files, k.secrets[source.Secret.Name])
			}
			project(t, dir, files)
		case v.Secret != nil && v.Secret.Items == nil:
			project(t, dir, k.secrets[v.Secret.SecretName])
		case v.Secret != nil:
			files := map[string]string{}
			for _, item := range v.Secret.Items {
				files[item.Path] = k.secret(t, v.Secret.SecretName, item.Key)
			}
			project(t, dir, files)
		}
	}
}

func (k *kubelet) secret(t *testing.T, name, key string) string {
	t.Helper()
	value, ok := k.secrets[name][key]
	if !ok {
		t.Fatalf("the pod wants %s of the Secret %s, which does not exist", key, name)
	}
	return value
}

// project lays files out as Kubernetes does: links through ..data, which is swapped at once.
func project(t *testing.T, dir string, files map[string]string) {
	t.Helper()
	version, err := os.MkdirTemp(dir, "..version")
	must(t, err)
	testkit.WriteFiles(t, version, files)
	must(t, os.Symlink(filepath.Base(version), filepath.Join(dir, "..data_tmp")))
	must(t, os.Rename(filepath.Join(dir, "..data_tmp"), filepath.Join(dir, "..data")))
	for name := range files {
		if err := os.Symlink("..data/"+name, filepath.Join(dir, name)); !os.IsExist(err) {
			must(t, err)
		}
	}
}

// ports holds a free port for each of the chart's values that names one.
type ports map[string]int

func freePorts(t *testing.T) ports {
	t.Helper()
	free := ports{}
	for _, name := range []string{"grpc", "http", "api", "health", "federation", "envoy"} {
		free[name] = testkit.FreePort(t)
	}
	return free
}

// set gives the Helm flag that moves every listener to loopback.
func (p ports) set(prefix string) string {
	values := []string{prefix + "bindAddress=127.0.0.1"}
	for name, port := range p {
		values = append(values, fmt.Sprintf("%s%s.port=%d", prefix, name, port))
	}
	return "--set=" + strings.Join(values, ",")
}

func localURL(port int, path string) string { return fmt.Sprintf("http://127.0.0.1:%d%s", port, path) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
