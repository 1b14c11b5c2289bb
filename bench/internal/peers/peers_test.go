package peers

import (
	"bytes"
	"encoding/json"
	"testing"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"

	"github.com/rose-ash/pdp/bench/internal/contender"
	"github.com/rose-ash/pdp/bench/internal/workload"
)

func TestEveryPeerAgreesWithTheOracle(t *testing.T) {
	w, err := workload.Open(t.TempDir(), workload.Spec{Shape: workload.Cooperative, Size: 1000, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	for name, load := range Catalog {
		t.Run(name, func(t *testing.T) {
			if err := contender.Verify(load, w); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestADecisionIsLoggedWithItsRequest(t *testing.T) {
	var log bytes.Buffer
	request := &authv3.CheckRequest{Attributes: &authv3.AttributeContext{Source: &authv3.AttributeContext_Peer{Principal: "web"}}}
	if err := logDecision(&log, request, true); err != nil {
		t.Fatal(err)
	}
	if !json.Valid(log.Bytes()) || !bytes.Contains(log.Bytes(), []byte(`{"principal":"web"}}},"result":true`)) {
		t.Errorf("got %s", &log)
	}
}
