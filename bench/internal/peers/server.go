package peers

import (
	"encoding/json"
	"io"
	"runtime/debug"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/rose-ash/pdp/bench/internal/wire"
	"github.com/rose-ash/pdp/bench/internal/workload"
)

// ServeOPA answers ext_authz checks with the walking model. It does less than OPA-Envoy, which
// turns the whole request into input: it hands Rego just the three names. With a log, it writes
// one line for each decision, holding the request, as OPA's console log does; it never syncs.
func ServeOPA(port wire.Port, w workload.Workload, log io.Writer) error {
	check, err := fromModel(opaWalking)(w)
	if err != nil {
		return err
	}
	debug.SetGCPercent(400)
	return wire.Serve(port, func(request *authv3.CheckRequest) (bool, error) {
		http := request.GetAttributes().GetRequest().GetHttp()
		action, resource := wire.SplitPath(http.GetPath())
		allowed, err := check(http.GetHeaders()[wire.SubjectHeader], action, resource)
		if err == nil && log != nil {
			err = logDecision(log, request, allowed)
		}
		return allowed, err
	})
}

func logDecision(log io.Writer, request *authv3.CheckRequest, allowed bool) error {
	input, err := protojson.Marshal(request)
	if err != nil {
		return err
	}
	return json.NewEncoder(log).Encode(struct {
		Time   time.Time       `json:"timestamp"`
		Input  json.RawMessage `json:"input"`
		Result bool            `json:"result"`
	}{time.Now(), input, allowed})
}
