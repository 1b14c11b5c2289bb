package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/rose-ash/pdp/bench/internal/workload"
)

const apiToken = "token-of-the-benchmark"

// startWritable starts `pdp serve` with its audit log and an API token, so that it takes writes.
func (b *bench) startWritable(name string, w workload.Workload, flags ...string) (*pdpServer, error) {
	tokenFile := filepath.Join(b.scratch, "token")
	if err := os.WriteFile(tokenFile, []byte(apiToken), 0o600); err != nil {
		return nil, err
	}
	return b.startPDP(name, w, auditOn, append([]string{"--api-token-file", tokenFile, "--drain", "0"}, flags...)...)
}

// writeGrant creates or deletes the grant that would allow a check, and says how long that took.
func (s *pdpServer) writeGrant(op string, c workload.Check) (time.Duration, error) {
	return s.write(op, "grant", c.Subject, c.Action, c.Resource)
}

// write creates or deletes one fact, and says how long that took.
func (s *pdpServer) write(op string, names ...string) (time.Duration, error) {
	fact, _ := json.Marshal(names) // strings always encode
	body := fmt.Appendf(nil, `{"updates": [{"op": %q, "fact": %s}]}`, op, fact)
	request, err := http.NewRequest(http.MethodPost, "http://"+s.api.Addr()+"/v1/facts", bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	request.Header.Set("Authorization", "Bearer "+apiToken)
	start := time.Now()
	response, err := (&http.Client{Timeout: patience}).Do(request)
	if err != nil {
		return 0, s.Blame(err)
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("a write was refused: %s", answer)
	}
	return time.Since(start), err
}

// allows asks as Envoy would.
func (s *pdpServer) allows(c workload.Check) (bool, error) {
	answer, err := s.Ask(c)
	return answer.GetOkResponse() != nil, s.Blame(err)
}

// guestCheck is a question of a subject that no workload has, so that only a written grant allows it.
func guestCheck(number int, resource string) workload.Check {
	return workload.Check{Subject: fmt.Sprint("guest", number), Action: "read", Resource: resource, Allowed: true}
}
