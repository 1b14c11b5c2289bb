// Package wire defines the federation protocol: sets of delegations, and the two signed messages. docs/federation-wire.md
// specifies it. The package does no I/O.
package wire

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/rose-ash/pdp/internal/format/keyfile"
)

// Where and how the messages travel.
const (
	Path         = "/federation/v1/feed"
	PullMIME     = "application/jose+json"
	FeedMIME     = "application/jose"
	MaxPullBytes = 16 << 10
	MaxFeedBytes = 64 << 20
	MaxWait      = 10 * time.Second // below the timeouts of usual proxies
	MaxSkew      = 5 * time.Minute
)

// The types keep a message of one kind from passing for the other.
const (
	pullType = "pdp-pull+json"
	feedType = "pdp-feed+json"
)

// ErrSignature means that none of the peer's keys signed a message.
var ErrSignature = errors.New("no listed key signed it")

var algorithms = []jose.SignatureAlgorithm{jose.EdDSA}

// Address is what both messages start with.
type Address struct {
	From  string `json:"iss"`
	To    string `json:"aud"`
	Time  int64  `json:"iat"`   // Unix seconds
	Nonce string `json:"nonce"` // new in a pull, and repeated by its answer
}

// Edition is a state of a feed, and the server that gave it.
type Edition struct {
	Version int64  `json:"version"`
	Digest  string `json:"digest"`
	Replica string `json:"replica"`
}

// Pull asks for a feed.
type Pull struct {
	Address
	Keys     []keyfile.PublicKey `json:"keys"` // those that the puller lists for the sender
	Have     Edition             `json:"have,omitzero"`
	Takeover bool                `json:"takeover,omitempty"` // a server that seems to be behind may answer too
	WaitMS   int64               `json:"wait_ms"`
	History  *HistoryRequest     `json:"history,omitempty"`
}

// Feed answers a pull. With no Base it is whole; with Base equal to Digest it is a heartbeat.
type Feed struct {
	Address
	Edition
	Base string `json:"base,omitempty"`
	Delta
	History *History `json:"history,omitempty"` // only if the pull asks for it
	Behind  bool     `json:"behind,omitempty"`  // the puller has a newer feed, so there is only the history
}

func sign[Message Pull | Feed](message *Message, kind jose.ContentType, keys ...keyfile.PrivateKey) (*jose.JSONWebSignature, error) {
	payload, err := json.Marshal(message)
	if err != nil {
		return nil, err
	}
	signing := make([]jose.SigningKey, len(keys))
	for i, key := range keys {
		signing[i] = jose.SigningKey{Algorithm: jose.EdDSA, Key: ed25519.PrivateKey(key)}
	}
	signer, err := jose.NewMultiSigner(signing, new(jose.SignerOptions).WithType(kind))
	if err != nil {
		return nil, err
	}
	return signer.Sign(payload)
}

// verify returns the payload, and the first of the keys that signed it as a message of this kind.
func verify(signed *jose.JSONWebSignature, kind string, keys []keyfile.PublicKey) ([]byte, keyfile.PublicKey, error) {
	for _, key := range keys {
		_, signature, payload, err := signed.VerifyMulti(ed25519.PublicKey(key[:]))
		if err != nil {
			continue
		}
		if found, _ := signature.Protected.ExtraHeaders[jose.HeaderType].(string); found != kind {
			return nil, key, errors.New("its typ is not " + kind)
		}
		return payload, key, nil
	}
	return nil, keyfile.PublicKey{}, ErrSignature
}

// Sign signs with every key, since the sender may list any one of them.
func (p *Pull) Sign(keys []keyfile.PrivateKey) (string, error) {
	signed, err := sign(p, pullType, keys...)
	if err != nil {
		return "", err
	}
	return signed.FullSerialize(), nil
}

// SignedPull is a parsed pull. Do not trust its fields until Verify succeeds.
type SignedPull struct {
	Pull
	signed *jose.JSONWebSignature
}

func ParsePull(text string) (*SignedPull, error) {
	signed, err := jose.ParseSignedJSON(text, algorithms)
	if err != nil || len(signed.Signatures) > keyfile.MaxKeys {
		return nil, fmt.Errorf("the body is not a JWS in JSON with 1 to %d EdDSA signatures", keyfile.MaxKeys)
	}
	p := &SignedPull{signed: signed}
	if err := json.Unmarshal(signed.UnsafePayloadWithoutVerification(), &p.Pull); err != nil {
		return nil, fmt.Errorf("the payload is not a pull: %w", err)
	}
	if len(p.Nonce) < 16 || len(p.Nonce) > 64 {
		return nil, errors.New("the nonce must have 16 to 64 characters")
	}
	return p, nil
}

// Verify fails unless one of the keys signed the pull.
func (p *SignedPull) Verify(keys []keyfile.PublicKey) error {
	_, _, err := verify(p.signed, pullType, keys)
	return err
}

// Sign gives the feed as a compact JWS.
func (f *Feed) Sign(key keyfile.PrivateKey) (string, error) {
	signed, err := sign(f, feedType, key)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// TextBytes estimates the size of the feed as JSON.
func (f *Feed) TextBytes() (bytes int) {
	const perEntry = 40 // punctuation and times
	count := func(t Triple) { bytes += perEntry + len(t.Subject) + len(t.Action) + len(t.Resource) }
	for _, set := range []Set{f.Add, f.Remove} {
		for _, d := range set {
			count(d.Triple)
		}
	}
	if f.History != nil {
		for _, change := range f.History.Changes {
			count(change.Triple)
		}
	}
	return bytes
}

// OpenFeed reads a feed that one of the keys has signed, and says which.
func OpenFeed(text string, keys []keyfile.PublicKey) (*Feed, keyfile.PublicKey, error) {
	const maxHeader, maxReplica = 4096, 64
	errNotJWS := errors.New("it is not a compact JWS signed with EdDSA")
	if strings.IndexByte(text, '.') > maxHeader { // the header is parsed before anything is verified
		return nil, keyfile.PublicKey{}, errNotJWS
	}
	signed, err := jose.ParseSignedCompact(strings.TrimSpace(text), algorithms)
	if err != nil {
		return nil, keyfile.PublicKey{}, errNotJWS
	}
	payload, key, err := verify(signed, feedType, keys)
	if err != nil {
		return nil, key, err
	}
	var feed Feed
	if err := json.Unmarshal(payload, &feed); err != nil {
		return nil, key, err
	}
	if feed.Replica == "" || len(feed.Replica) > maxReplica {
		return nil, key, fmt.Errorf("its replica must have 1 to %d characters", maxReplica)
	}
	return &feed, key, nil
}
