package federation

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/federation/wire"
	"github.com/rose-ash/pdp/internal/format/keyfile"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
)

// copiesOfFeed is about how many times its text a feed takes while it is signed, or verified and parsed.
const copiesOfFeed = 6

// problem is an RFC 9457 document that refuses a pull.
type problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
}

func refuse(status int, detail string) *problem {
	return &problem{http.StatusText(status), status, detail}
}

// unknownPuller does not say whether the name or the key is wrong, which would tell strangers who the peers are.
var unknownPuller = refuse(http.StatusForbidden, "this instance lists no peer of that name with that key; its peers.yaml needs both")

func (s *Sender) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	pull, refusal := readPull(w, r)
	if refusal == nil {
		refusal = s.admit(pull)
	}
	if refusal == nil {
		refusal = s.answer(r.Context(), w, pull)
	}
	if refusal != nil {
		w.Header().Set("Content-Type", "application/problem+json")
		w.WriteHeader(refusal.Status)
		_ = json.NewEncoder(w).Encode(refusal) // fails only if the puller has gone
	}
}

func readPull(w http.ResponseWriter, r *http.Request) (*wire.SignedPull, *problem) {
	if r.URL.Path != wire.Path {
		return nil, refuse(http.StatusNotFound, fmt.Sprintf("the path %s arrived, and this listener serves only POST %s; a peer's url leaves that path out",
			diag.Quote(r.URL.Path), wire.Path))
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return nil, refuse(http.StatusMethodNotAllowed, "a pull is a POST")
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, wire.MaxPullBytes))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, fmt.Sprintf("the body is cut short, or larger than %d bytes", wire.MaxPullBytes))
	}
	pull, err := wire.ParsePull(string(body))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, err.Error())
	}
	return pull, nil
}

// identify checks who is pulling, and picks the newest of our keys that the puller lists.
func (s *Sender) identify(pull *wire.SignedPull) (keyfile.PrivateKey, *problem) {
	peer, listed := s.Holder.Policy().Peers.Find(pull.From)
	if !listed || pull.Verify(peer.Keys) != nil {
		return nil, unknownPuller
	}
	if pull.To != s.Name {
		return nil, refuse(http.StatusForbidden, fmt.Sprintf("the pull is meant for %s, and this instance is %s", diag.Quote(pull.To), diag.Quote(s.Name)))
	}
	for _, key := range slices.Backward(s.Keys()) {
		if slices.Contains(pull.Keys, key.Public()) {
			return key, nil
		}
	}
	return nil, refuse(http.StatusForbidden, "this instance holds no key that the puller lists for it; ask its operator for the public key")
}

// admit authenticates a pull, refuses a replay, and records the outcome for the peer's status.
func (s *Sender) admit(pull *wire.SignedPull) *problem {
	_, refusal := s.identify(pull)
	if refusal == unknownPuller {
		s.Log.Debug("refused a pull with an unknown name or key", "name", diag.Quote(pull.From))
		return refusal
	}
	s.refresh()
	s.mu.Lock()
	defer s.mu.Unlock()
	r, now := s.recipients[pull.From], time.Now()
	switch {
	case r == nil:
		return unknownPuller
	case refusal != nil:
	case pull.Time < now.Add(-wire.MaxSkew).Unix() || pull.Time > now.Add(wire.MaxSkew).Unix():
		refusal = refuse(http.StatusForbidden, fmt.Sprintf("the pull's time is more than %s from this instance's; set both clocks", wire.MaxSkew))
	case pull.Have.Version < 0 || pull.Have.Version > now.Add(2*versionLead).UnixMilli():
		refusal = refuse(http.StatusBadRequest, "the version that the puller has is out of range")
	case !r.nonces.isNew(pull.Nonce, now):
		refusal = refuse(http.StatusForbidden, "this pull has been made before")
	default:
		r.pulledAt, r.refusal = now, ""
		s.review(r, pull)
		return nil
	}
	r.refusal = refusal.Detail
	return refusal
}

// review notes what a pull reveals of this server's data: that it is older than a feed which the server once gave, or has
// delegations that the peer knows to be withdrawn. The caller holds mu.
func (s *Sender) review(r *recipient, pull *wire.SignedPull) {
	have, stored := pull.Have, r.atStart
	if stored.Digest != "" && have.Replica == s.wireName && have.Version > stored.Version && have.Digest != stored.Digest {
		r.restored = true
		s.Log.Warn(restoredData, "peer", pull.From)
	}
	r.atStart, r.heldBack = wire.Edition{}, 0
	if pull.History != nil && have.Digest == r.feed.digest {
		r.heldBack = pull.History.HeldBack
	}
}

// offer is what the sender has for one pull.
type offer struct {
	feed    outgoing
	version int64
	changed <-chan struct{}
	sending chan struct{}
	behind  bool
}

// offer picks the feed and version for a pull, and never goes below the puller's version. If the puller got newer content
// from another server and asks for no takeover, it is offered only the history, or is refused if it cannot read one.
func (s *Sender) offer(pull *wire.SignedPull) (offer, *problem) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r, have := s.recipients[pull.From], pull.Have
	switch {
	case r == nil:
		return offer{}, unknownPuller
	case r.feed.err != nil:
		return offer{}, refuse(http.StatusServiceUnavailable, "this instance cannot work out its feed; its log says why")
	case have.Digest == r.feed.digest && have.Version > 0:
		r.edition.Version = max(r.edition.Version, have.Version)
		return offer{r.feed, have.Version, r.changed, r.sending, false}, nil
	case have.Version >= r.edition.Version && have.Replica != s.wireName && !pull.Takeover:
		if pull.History != nil {
			return offer{r.feed, r.edition.Version, r.changed, r.sending, true}, nil
		}
		return offer{}, refuse(http.StatusConflict, "this server is behind the one that gave the puller its feed")
	}
	r.edition.Version = max(r.edition.Version, have.Version+1)
	return offer{r.feed, r.edition.Version, r.changed, r.sending, false}, nil
}

// await holds a pull until its feed differs from the one that it has, or its wait is over.
func (s *Sender) await(ctx context.Context, pull *wire.SignedPull) (offer, *problem) {
	waited := time.After(time.Duration(min(max(pull.WaitMS, 0), wire.MaxWait.Milliseconds())) * time.Millisecond)
	for {
		o, refusal := s.offer(pull)
		if refusal != nil || o.feed.digest != pull.Have.Digest {
			return o, refusal
		}
		select {
		case <-o.changed:
			continue
		case <-waited:
		case <-s.closing:
		case <-ctx.Done():
		}
		s.refresh() // a heartbeat must reflect the active policy, so derive any pending change
		return s.offer(pull)
	}
}

func (s *Sender) answer(ctx context.Context, w http.ResponseWriter, pull *wire.SignedPull) *problem {
	const large = 1000
	o, refusal := s.await(ctx, pull)
	if refusal != nil {
		return refusal
	}
	key, refusal := s.identify(pull) // either side's keys may have changed during the wait
	if refusal != nil {
		return refusal
	}
	feed := wire.Feed{
		Address: wire.Address{From: s.Name, To: pull.From, Time: time.Now().Unix(), Nonce: pull.Nonce},
		Edition: wire.Edition{Version: o.version, Digest: o.feed.digest, Replica: s.wireName},
		Behind:  o.behind,
	}
	if !o.behind {
		feed.Base, feed.Delta = o.feed.since(pull.Have.Digest)
	}
	size := feed.Len()
	if pull.History != nil {
		feed.History = o.feed.history.After(pull.History.After[s.wireName])
		size += len(feed.History.Changes)
	}
	if size > large {
		select {
		case o.sending <- struct{}{}:
			defer func() { <-o.sending }()
		case <-ctx.Done():
			return refuse(http.StatusServiceUnavailable, "too many of this peer's pulls are being answered")
		}
	}
	work := s.Allowance.Start(ctx, allowance.Bulk)
	defer work.End()
	signing := copiesOfFeed * feed.TextBytes()
	if work.Reserve(signing) != nil {
		w.Header().Set("Retry-After", strconv.Itoa(int(allowance.RetryAfter.Seconds())))
		return refuse(http.StatusServiceUnavailable, "this instance is too busy to send a large feed")
	}
	signed, err := feed.Sign(key)
	if len(signed) > wire.MaxFeedBytes && feed.History != nil {
		// The largest feeds leave no room. An empty history that ends at its start has the next pull ask for the rest.
		feed.History = &wire.History{From: feed.History.From, To: feed.History.From}
		signed, err = feed.Sign(key)
	}
	if err != nil {
		return refuse(http.StatusInternalServerError, "signing failed: "+err.Error())
	}
	work.Release(max(0, signing-len(signed)))
	w.Header().Set("Content-Type", wire.FeedMIME)
	w.Header().Set("Content-Length", strconv.Itoa(len(signed)))
	// In pieces, since a writer may copy what it is given.
	_, _ = io.Copy(w, io.LimitReader(strings.NewReader(signed), int64(len(signed)))) // a puller that has gone will ask again
	return nil
}
