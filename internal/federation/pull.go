package federation

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/federation/wire"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/policy/peers"
)

// Cause is the kind of a failure, in a word that is fit for a metric's label.
type Cause string

const (
	unreachable  Cause = "unreachable"
	refused      Cause = "refused"
	redirected   Cause = "redirect"
	oversized    Cause = "oversized"
	wrongKey     Cause = "wrong_key"
	misaddressed Cause = "misaddressed"
	replayed     Cause = "replay"
	malformed    Cause = "malformed"
	behind       Cause = "behind"
	local        Cause = "local"
)

// failure is why a pull brought nothing. Whatever a peer wrote is quoted in its message.
type failure struct {
	cause   Cause
	message string
}

func (f *failure) Error() string { return f.message }

func fail(cause Cause, format string, args ...any) error {
	return &failure{cause, fmt.Sprintf(format, args...)}
}

func causeOf(err error) Cause {
	if f, ok := errors.AsType[*failure](err); ok {
		return f.cause
	}
	return local
}

const (
	connectTimeout = 10 * time.Second
	answerTimeout  = 15 * time.Second // on top of the wait
	bodyTimeout    = 90 * time.Second
)

// puller makes pulls of one peer, on connections of its own.
type puller struct {
	Instance
	peer     peers.Peer
	client   *http.Client
	timeout  time.Duration // of a whole pull, on top of the wait
	received *atomic.Int64
}

func newPuller(instance Instance, peer peers.Peer, received *atomic.Int64) *puller {
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: connectTimeout}).DialContext,
		TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS12}, TLSHandshakeTimeout: connectTimeout,
		ResponseHeaderTimeout: longPoll(peer) + answerTimeout, MaxResponseHeaderBytes: 64 << 10, DisableCompression: true,
	}
	if peer.CA != "" {
		transport.TLSClientConfig.RootCAs = x509.NewCertPool()
		transport.TLSClientConfig.RootCAs.AppendCertsFromPEM([]byte(peer.CA))
	}
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &puller{instance, peer, &http.Client{Transport: transport, CheckRedirect: stay}, bodyTimeout, received}
}

// longPoll is how long a peer may hold a pull. It is short enough that one lost heartbeat does not reach max_age.
func longPoll(peer peers.Peer) time.Duration { return min(peer.MaxAge/3, wire.MaxWait) }

// pull asks for changes since have, and checks that the answer is signed, addressed to us and not a replay.
func (p *puller) pull(ctx context.Context, have head, wait time.Duration) (answer, error) {
	if p.Name == "" {
		return answer{}, fail(local, "this server cannot pull without --federation-name and --federation-key")
	}
	sent := time.Now()
	pull := wire.Pull{
		Address: wire.Address{From: p.Name, To: p.peer.Name, Time: sent.Unix(), Nonce: rand.Text()},
		Keys:    p.peer.Keys, Have: have.have(), Takeover: have.wantsTakeover(p.peer, sent), WaitMS: wait.Milliseconds(),
		History: &wire.HistoryRequest{After: have.cursors, HeldBack: len(have.heldBack)},
	}
	signed, err := pull.Sign(p.Keys())
	if err != nil {
		return answer{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, wait+p.timeout)
	defer cancel()
	work := p.Allowance.Start(ctx, allowance.Bulk)
	defer work.End()
	body, err := p.post(ctx, signed, work)
	if err != nil {
		return answer{}, err
	}
	// Freshness uses our own clock and is capped at the end of the wait, so delaying an answer cannot extend a lease.
	heardAt := sooner(time.Now(), sent.Add(wait)).UTC().Truncate(time.Millisecond)
	if err := work.Reserve((copiesOfFeed - 1) * len(body)); err != nil {
		return answer{}, tooBusy(err)
	}
	feed, key, err := wire.OpenFeed(body, p.peer.Keys)
	switch {
	case errors.Is(err, wire.ErrSignature):
		err = fail(wrongKey, "the feed's signature is not by a key that peers.yaml lists for this peer")
	case err != nil:
		err = fail(malformed, "the feed cannot be read: %.200s", err)
	case feed.From != pull.To:
		err = fail(misaddressed, "the feed's sender is %s, not %s", diag.Quote(feed.From), diag.Quote(pull.To))
	case feed.To != pull.From:
		err = fail(misaddressed, "the feed's recipient is %s, not %s", diag.Quote(feed.To), diag.Quote(pull.From))
	case feed.Nonce != pull.Nonce:
		err = fail(replayed, "the feed is a replay: it answers another pull")
	}
	return answer{feed, key, heardAt}, err
}

func tooBusy(err error) error { return fail(local, "there is no room for the feed now: %v", err) }

// reserving is a writer that reserves memory as the bytes arrive, so that a slow peer holds little.
type reserving struct {
	io.Writer
	work *allowance.Work
}

func (r reserving) Write(p []byte) (int, error) {
	if err := r.work.Reserve(len(p)); err != nil {
		return 0, err
	}
	return r.Writer.Write(p)
}

func (p *puller) post(ctx context.Context, pull string, work *allowance.Work) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.peer.URL+wire.Path, strings.NewReader(pull))
	if err != nil {
		return "", err
	}
	request.Header.Set("Content-Type", wire.PullMIME)
	response, err := p.client.Do(request)
	if err != nil {
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err
		}
		return "", fail(unreachable, "no answer: %.300s", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", refusalOf(response)
	}
	var body strings.Builder
	size := response.ContentLength
	if size <= wire.MaxFeedBytes {
		size, err = io.Copy(reserving{&body, work}, io.LimitReader(response.Body, wire.MaxFeedBytes+1))
		p.received.Add(size)
	}
	switch {
	case size > wire.MaxFeedBytes:
		return "", fail(oversized, "the answer is larger than %d MiB", wire.MaxFeedBytes>>20)
	case errors.Is(err, allowance.ErrBusy):
		return "", tooBusy(err)
	case err != nil:
		return "", fail(unreachable, "the answer was cut short: %.300s", err)
	}
	return body.String(), nil
}

func refusalOf(response *http.Response) error {
	if response.StatusCode/100 == 3 {
		return fail(redirected, "the answer is a redirect to %s, and none is followed; put the right url in peers.yaml", diag.Quote(response.Header.Get("Location")))
	}
	var refusal problem
	if json.NewDecoder(io.LimitReader(response.Body, 4096)).Decode(&refusal) != nil || refusal.Detail == "" {
		return fail(refused, "the answer to POST %s has status %d; is the url the peer's --federation-addr?",
			diag.Quote(response.Request.URL.Path), response.StatusCode)
	}
	cause := refused
	if response.StatusCode == http.StatusConflict {
		cause = behind
	}
	return fail(cause, "the peer answered %d: %.300q", response.StatusCode, refusal.Detail)
}
