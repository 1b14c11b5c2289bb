package deploy

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/rose-ash/pdp/internal/testkit"
)

// The parts of Kubernetes objects that the tests read.
type (
	object struct {
		Kind     string
		Metadata metadata
		Data     map[string]string
		Spec     struct {
			Template struct {
				Metadata metadata
				Spec     podSpec
			}
			Selector      yaml.Node
			PodSelector   yaml.Node `yaml:"podSelector"`
			Ports         []namedPort
			Ingress       []struct{ Ports []namedPort }
			Endpoints     []struct{ Port string }
			Host          string
			Hosts         []string
			Provider      struct{ Name string }
			TrafficPolicy struct{ TLS struct{ Mode string } } `yaml:"trafficPolicy"`
			PortLevelMTLS map[string]struct{ Mode string }    `yaml:"portLevelMtls"`
			Rules         []struct {
				To []struct {
					Operation struct {
						NotPorts []string `yaml:"notPorts"`
					}
				}
			}
		}
		text string
	}
	metadata struct {
		Name, Namespace     string
		Labels, Annotations map[string]string
	}
	namedPort struct {
		Name         string
		Port, Number int // a ServiceEntry says number
	}
	podSpec struct {
		InitContainers []container `yaml:"initContainers"`
		Containers     []container
		Volumes        []volume
	}
	container struct {
		Name, Image     string
		WorkingDir      string `yaml:"workingDir"`
		RestartPolicy   string `yaml:"restartPolicy"`
		Command, Args   []string
		Env             []variable
		VolumeMounts    []mount         `yaml:"volumeMounts"`
		StartupProbe    probe           `yaml:"startupProbe"`
		ReadinessProbe  probe           `yaml:"readinessProbe"`
		LivenessProbe   probe           `yaml:"livenessProbe"`
		SecurityContext securityContext `yaml:"securityContext"`
	}
	variable struct {
		Name, Value string
		ValueFrom   *struct {
			SecretKeyRef struct{ Name, Key string } `yaml:"secretKeyRef"`
			FieldRef     *struct {
				FieldPath string `yaml:"fieldPath"`
			} `yaml:"fieldRef"`
		} `yaml:"valueFrom"`
	}
	mount struct {
		Name      string
		MountPath string `yaml:"mountPath"`
		SubPath   string `yaml:"subPath"`
	}
	probe struct {
		HTTPGet *struct {
			Path string
			Port int
		} `yaml:"httpGet"`
		TCPSocket *struct{ Port int } `yaml:"tcpSocket"`
	}
	securityContext struct {
		RunAsNonRoot             bool  `yaml:"runAsNonRoot"`
		AllowPrivilegeEscalation *bool `yaml:"allowPrivilegeEscalation"`
		Capabilities             struct{ Add, Drop []string }
		SeccompProfile           struct{ Type string } `yaml:"seccompProfile"`
	}
	volume struct {
		Name      string
		ConfigMap *struct{ Name string } `yaml:"configMap"`
		Projected *struct {
			Sources []struct{ Secret struct{ Name string } }
		}
		Secret *struct {
			SecretName string `yaml:"secretName"`
			Items      []struct{ Key, Path string }
		}
	}
)

// A release is what `helm template` printed.
type release []object

func (r release) ofKind(kind string) release {
	var found release
	for _, o := range r {
		if o.Kind == kind {
			found = append(found, o)
		}
	}
	return found
}

func (r release) named(t *testing.T, kind, name string) object {
	t.Helper()
	for _, o := range r.ofKind(kind) {
		if o.Metadata.Name == name {
			return o
		}
	}
	t.Fatalf("the release has no %s called %s", kind, name)
	return object{}
}

func (r release) pod(t *testing.T) podSpec {
	t.Helper()
	deployments := r.ofKind("Deployment")
	if len(deployments) != 1 {
		t.Fatalf("the release has %d Deployments, want 1", len(deployments))
	}
	return deployments[0].Spec.Template.Spec
}

// helm runs Helm apart from the developer's own clusters and repositories.
func helm(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	home := t.TempDir()
	cmd := exec.Command(testkit.Tool(t, "helm"), args...)
	cmd.Env = append(os.Environ(), "KUBECONFIG="+os.DevNull, "HELM_NAMESPACE=shop",
		"HELM_CONFIG_HOME="+home, "HELM_CACHE_HOME="+home, "HELM_DATA_HOME="+home)
	return cmd
}

func render(t *testing.T, chart string, args ...string) release {
	t.Helper()
	return parseRelease(t, testkit.MustRun(t, helm(t, append([]string{"template", "web", chart}, args...)...)))
}

// An installation is what `helm install` would apply and print.
type installation struct {
	release
	notes string
}

func install(t *testing.T, name, chart string, args ...string) installation {
	t.Helper()
	out := testkit.MustRun(t, helm(t, append([]string{"install", name, chart, "--dry-run=client"}, args...)...))
	_, out, _ = strings.Cut(out, "\nMANIFEST:\n")
	manifests, notes, _ := strings.Cut(out, "\nNOTES:\n")
	return installation{parseRelease(t, manifests), notes}
}

func parseRelease(t *testing.T, text string) release {
	t.Helper()
	var objects release
	for document := range strings.SplitSeq(text, "\n---\n") {
		o := object{text: document}
		if err := yaml.NewDecoder(strings.NewReader(document)).Decode(&o); err != nil && !errors.Is(err, io.EOF) {
			t.Fatalf("%v in\n%s", err, document)
		}
		if o.Kind != "" {
			objects = append(objects, o)
		}
	}
	return objects
}

func pdpChart() string { return testkit.Path("charts", "pdp") }

// exampleChart returns a copy of the example, with its dependency built as the docs say.
func exampleChart(t *testing.T) string {
	t.Helper()
	root := t.TempDir()
	for _, dir := range []string{"charts/pdp", "examples/helm"} {
		if err := os.CopyFS(filepath.Join(root, dir), os.DirFS(testkit.Path(dir))); err != nil {
			t.Fatal(err)
		}
	}
	example := filepath.Join(root, "examples", "helm")
	testkit.MustRun(t, helm(t, "dependency", "update", example))
	return example
}

func decodeYAML[T any](t *testing.T, text string) T {
	t.Helper()
	var value T
	if err := yaml.Unmarshal([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	return value
}
