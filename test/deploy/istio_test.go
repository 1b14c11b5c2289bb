package deploy

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

const (
	sidecarInMesh    = "istio.enabled=true"
	deploymentInMesh = "istio.enabled=true,mode=deployment"
	bySelector       = deploymentInMesh + ",istio.selector.app=a"
	byService        = deploymentInMesh + ",istio.targetRefs[0].kind=Service,istio.targetRefs[0].name=a"
)

func TestNotesNameTheProviderThatThePolicyUses(t *testing.T) {
	t.Parallel()
	for set, want := range map[string]string{
		sidecarInMesh:                             "pdp shop/pdp.local",
		sidecarInMesh + ",istio.provider=gate":    "gate shop/pdp.local",
		sidecarInMesh + ",istio.host=gate.local":  "pdp shop/gate.local",
		sidecarInMesh + ",istio.uniqueNames=true": "shop-web-pdp-ffa65c6d shop/web-pdp.shop.pdp.local",
		bySelector:                                 "pdp shop/web-pdp.shop.svc.cluster.local",
		bySelector + ",istio.namespace=edge":       "pdp shop/web-pdp.shop.svc.cluster.local",
		bySelector + ",istio.clusterDomain=k8s.eu": "pdp shop/web-pdp.shop.svc.k8s.eu",
	} {
		i := install(t, "web", pdpChart(), "--set="+set)
		p := providerIn(t, i.notes)
		if got := p.Name + " " + p.Service.Name; got != want {
			t.Errorf("%s: the notes have %s, want %s", set, got, want)
		}
		upgraded := render(t, pdpChart(), "--set="+set, "--is-upgrade")
		for _, r := range []release{i.release, upgraded} {
			if got := r.ofKind("AuthorizationPolicy")[0].Spec.Provider.Name; got != p.Name {
				t.Errorf("%s: the policy asks %s, and the notes have %s", set, got, p.Name)
			}
		}
	}
}

func TestAnOlderMeshKeepsItsProvidersName(t *testing.T) {
	t.Parallel()
	const dotted = "--set=istio.provider=pdp.shop," + sidecarInMesh
	asked := install(t, "web", pdpChart(), dotted, "--set=istio.anyProviderName=true")
	testkit.Contains(t, asked.notes, "is not a DNS label")
	for _, r := range []release{asked.release, render(t, pdpChart(), dotted, "--is-upgrade")} {
		if got := r.ofKind("AuthorizationPolicy")[0].Spec.Provider.Name; got != "pdp.shop" {
			t.Errorf("the policy asks %s", got)
		}
	}
}

func TestUniqueNamesAreDistinctLabels(t *testing.T) {
	t.Parallel()
	long, seen := strings.Repeat("n", 63), map[string]bool{}
	for _, c := range [][2]string{{"a-b", "c"}, {"a", "b-c"}, {"a", "b.c"}, {long, "one"}, {long, "two"}} {
		name := providerIn(t, install(t, c[1], pdpChart(), "--namespace="+c[0], "--set=istio.uniqueNames=true,"+sidecarInMesh).notes).Name
		if seen[name] || !regexp.MustCompile(`^[a-z0-9][-a-z0-9]{0,61}[a-z0-9]$`).MatchString(name) {
			t.Errorf("%v: %s is taken, or is no DNS label", c, name)
		}
		seen[name] = true
	}
}

func TestReusedValuesRenderTheSame(t *testing.T) {
	t.Parallel()
	reused := filepath.Join(t.TempDir(), "pdp")
	must(t, os.CopyFS(reused, os.DirFS(pdpChart())))
	testkit.WriteFiles(t, reused, map[string]string{"values.yaml": testkit.ReadFile(t, "testdata/values-0.1.0.yaml")})
	for _, set := range []string{sidecarInMesh, bySelector, "envoy.enabled=true"} {
		old, current := install(t, "web", reused, "--set="+set), install(t, "web", pdpChart(), "--set="+set)
		if !reflect.DeepEqual(old, current) {
			t.Errorf("%s: got\n%v\nwant\n%v", set, old, current)
		}
	}
}

func TestThePodGetsAProxyThatStartsFirst(t *testing.T) {
	t.Parallel()
	example := exampleChart(t)
	for args, inject := range map[string]string{withIstio: "true", withIstio + " --set=pdp.istio.ownProxy=true": "", "": ""} {
		pod := render(t, example, strings.Fields(args)...).named(t, "Deployment", "web").Spec.Template.Metadata
		if pod.Annotations["sidecar.istio.io/nativeSidecar"] != "true" || pod.Labels["sidecar.istio.io/inject"] != inject {
			t.Errorf("%q: the pod has %v", args, pod)
		}
	}
}

// A selector cannot change, so a new label there would fail helm upgrade.
func TestTheSidecarsLabelsAreThoseOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	example := exampleChart(t)
	testkit.WriteFiles(t, example, map[string]string{"templates/labels.yaml": `{apiVersion: v1, kind: ConfigMap, metadata: {name: labels},
  data: {{ include "pdp.sidecar.labels" .Subcharts.pdp | fromYaml | toJson }} }`})
	got := render(t, example, withIstio).named(t, "ConfigMap", "labels").Data
	if !reflect.DeepEqual(got, map[string]string{"pdp-instance": "web-pdp"}) {
		t.Errorf("got %v", got)
	}
}

func TestAPodWithoutAProxyDoesNotStart(t *testing.T) {
	t.Parallel()
	example, port := exampleChart(t), freePorts(t)
	node := newKubelet(t, render(t, example, withIstio, port.set("pdp.")), nil)
	node.fields = nil
	refused := testkit.Run(t, node.command(t, testkit.PDP(t), node.release.pod(t).InitContainers[0]))
	testkit.Contains(t, refused.Stderr, "did not inject", "pdp.sidecar.istioLabels")

	node.release = render(t, example, withIstio, port.set("pdp."), "--set=pdp.istio.ownProxy=true")
	node.run(t, testkit.PDP(t), node.release.pod(t).InitContainers[0])
}

func TestAnInjectedProxyOutlastsTheDrain(t *testing.T) {
	t.Parallel()
	for set, want := range map[string]string{
		"deployment.drainSeconds=30":                             `{"holdApplicationUntilProxyStarts":true,"terminationDrainDuration":"40s"}`,
		`deployment.podAnnotations.proxy\.istio\.io/config=mine`: "mine",
	} {
		pod := render(t, pdpChart(), "--set="+bySelector+","+set).named(t, "Deployment", "web-pdp").Spec.Template.Metadata
		if got := pod.Annotations["proxy.istio.io/config"]; got != want {
			t.Errorf("%s: got %s, want %s", set, got, want)
		}
	}
}

func TestThePolicyGoesWhereItsWorkloadIs(t *testing.T) {
	t.Parallel()
	for namespace, want := range map[string]string{"": "shop/web-pdp", "shop": "shop/web-pdp", "edge": "edge/web-pdp.shop"} {
		policy := render(t, pdpChart(), "--set="+bySelector+",istio.namespace="+namespace).ofKind("AuthorizationPolicy")[0].Metadata
		if got := policy.Namespace + "/" + policy.Name; got != want {
			t.Errorf("istio.namespace=%s: got %s, want %s", namespace, got, want)
		}
	}
}

func TestNotesSayWhatMayGoUnchecked(t *testing.T) {
	t.Parallel()
	const constraints = `policy.files.constraints\.yaml=x`
	for _, c := range []struct{ warning, with, without string }{
		{"/pdp//must-deny", byService, "mode=deployment"},
		{"no istio-proxy container", sidecarInMesh, bySelector},
		{"matches pods in the namespace edge", bySelector + ",istio.namespace=edge", bySelector},
		{"Ambient mode ignores the selector", bySelector, byService},
		{"A Service is checked only by its waypoint", byService, bySelector},
		{"a waypoint sends pdp no principal", byService, sidecarInMesh},
		{"matches pdp's own pods", bySelector + ",deployment.podLabels.app=a", bySelector + ",deployment.podLabels.app=b"},
		{"let through unchecked", sidecarInMesh + ",istio.rules[0].to[0].operation.paths={/admin*}", sidecarInMesh},
		{"set istio.maxBodyBytes", sidecarInMesh, sidecarInMesh + ",istio.maxBodyBytes=4096"},
		{"maxRequestBytes: 4096,", sidecarInMesh + ",istio.maxBodyBytes=4096", sidecarInMesh},
		{"maxRequestBytes: 1048576,", sidecarInMesh + "," + constraints, sidecarInMesh + ",istio.maxBodyBytes=0," + constraints},
		{"Set envoy.maxBodyBytes", "envoy.enabled=true," + constraints, "envoy.enabled=true,envoy.maxBodyBytes=1," + constraints},
	} {
		for set, want := range map[string]bool{c.with: true, c.without: false} {
			notes := strings.Join(strings.Fields(install(t, "web", pdpChart(), "--set="+set).notes), " ")
			if strings.Contains(notes, c.warning) != want {
				t.Errorf("%s: want %q in the notes: %t\n%s", set, c.warning, want, notes)
			}
		}
	}
}

func TestIstioValuesThatCannotWorkAreRefused(t *testing.T) {
	t.Parallel()
	for set, want := range map[string]string{
		sidecarInMesh + ",istio.provider=pdp.shop":                                        "DNS label",
		sidecarInMesh + ",istio.provider=" + strings.Repeat("p", 64):                      "DNS label",
		sidecarInMesh + ",istio.uniqueNames=true,istio.provider=gate":                     "leave istio.provider",
		sidecarInMesh + ",istio.namespace=edge":                                           "only its own pod",
		sidecarInMesh + ",istio.maxBodyBytes=2000000":                                     "maxBodyBytes",
		byService + ",istio.targetRefs[0].namespace=edge":                                 "set istio.namespace=edge",
		deploymentInMesh + ",istio.targetRefs[0].kind=Gateway,istio.targetRefs[0].name=a": "needs the group",
	} {
		requireRefusal(t, set, want)
	}
}
