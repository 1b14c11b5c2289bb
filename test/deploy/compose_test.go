package deploy

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

// Compose needs a Docker engine, so this checks only that its file fits the files it names.
func TestComposeFileFitsTheExample(t *testing.T) {
	t.Parallel()
	dir := testkit.Path("examples", "envoy")
	compose := decodeYAML[struct {
		Services map[string]struct {
			Entrypoint, Volumes []string
			Environment         map[string]string
		}
	}](t, testkit.ReadFile(t, dir+"/compose.yaml"))
	for name, service := range compose.Services {
		for _, volume := range service.Volumes {
			source, _, _ := strings.Cut(volume, ":")
			if _, err := os.Stat(dir + "/" + source); strings.HasPrefix(source, ".") && err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	}

	script := regexp.MustCompile(`sed '(.*)' (\S+)`).FindStringSubmatch(strings.Join(compose.Services["envoy"].Entrypoint, " "))
	config := testkit.MustRun(t, exec.Command("sed", script[1], dir+script[2]))
	var addresses []string
	for _, match := range regexp.MustCompile(`address: ([\d.]+), port_value: (\d+)`).FindAllStringSubmatch(config, -1) {
		addresses = append(addresses, match[1]+":"+match[2])
	}
	if want := []string{"0.0.0.0:10000", compose.Services["pdp"].Environment["PDP_GRPC_ADDR"], "127.0.0.1:8000"}; !slices.Equal(addresses, want) {
		t.Errorf("Envoy's listener, pdp and upstream are %v, want %v", addresses, want)
	}
	testkit.MustRun(t, exec.Command(testkit.Tool(t, "envoy"), "--mode", "validate", "--config-yaml", config))
}
