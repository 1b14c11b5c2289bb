package deploy

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

func TestRenderedDeploymentFederatesOverTLS(t *testing.T) {
	t.Parallel()
	keys, port, certificate := t.TempDir(), freePorts(t), tlsSecret(t)
	keygen := func(name string) string {
		return strings.TrimSpace(testkit.MustRun(t, exec.Command(testkit.PDP(t), "keygen", "--out", filepath.Join(keys, name))))
	}
	alphaKey, betaKey := keygen("alpha"), keygen("beta")
	alpha := testkit.Dir(t, map[string]string{"vouch.dl": "vouch(beta, ann, read, doc).", "peers.yaml": "peers: [{name: beta, key: " + betaKey + "}]"})
	r := render(t, pdpChart(), port.set(""), "--set=mode=deployment,tls.existingSecret=certificate,tls.listeners={federation}",
		"--set=federation.enabled=true,federation.name=alpha,federation.existingSecret=identity",
		`--set-file=policy.files.vouch\.dl=`+filepath.Join(alpha, "vouch.dl"), `--set-file=policy.files.peers\.yaml=`+filepath.Join(alpha, "peers.yaml"))
	secrets := map[string]map[string]string{"identity": {"key": testkit.ReadFile(t, filepath.Join(keys, "alpha"))}, "certificate": certificate}
	newKubelet(t, r, secrets).run(t, testkit.PDP(t), r.pod(t).Containers[0])
	testkit.Contains(t, fmt.Sprint(r.named(t, "Service", "web-pdp").Spec.Ports), fmt.Sprint(port["federation"]))

	beta := testkit.ServeWritable(t, testkit.Dir(t, map[string]string{
		"trust.dl":   "trust(alpha, basic). level_covers(basic, read).",
		"alpha.pem":  certificate["ca.crt"],
		"peers.yaml": fmt.Sprintf("peers: [{name: alpha, key: %s, url: 'https://127.0.0.1:%d', ca: alpha.pem}]", alphaKey, port["federation"]),
	}), "--federation-name=beta", "--federation-key", filepath.Join(keys, "beta"))
	beta.Await(t, "alpha's delegation", func() bool { return beta.Reason(t, "ann read doc", "") == "granted" })
}
