package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/federation"
	"github.com/rose-ash/pdp/internal/federation/wire"
	"github.com/rose-ash/pdp/internal/format/keyfile"
	"github.com/rose-ash/pdp/internal/policy/peers"
)

type federationConfig struct{ address, name, keyFile string }

// federating pulls the peers' feeds, and serves ours on a listener of their own.
type federating struct {
	federationConfig
	receiver *federation.Receiver
	sender   *federation.Sender // nil with no listener
}

// federationIdentity is what a peer needs to list this instance.
type federationIdentity struct {
	Name string              `json:"name"`
	Keys []keyfile.PublicKey `json:"keys"`
}

func (f *federationConfig) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&f.address, "federation-addr", "", "serve peers their feeds on `ADDR`")
	flags.StringVar(&f.name, "federation-name", "", "the `NAME` that peers give this instance in their peers.yaml")
	flags.StringVar(&f.keyFile, "federation-key", "", "sign pulls and feeds with the keys in `FILE`, made by pdp keygen and reloaded when it changes")
}

func (s *server) startFederation(ctx context.Context) (err error) {
	f := &federating{federationConfig: s.config.federation}
	instance := federation.Instance{Name: f.name, Holder: s.active, DataDir: s.config.dataDir, Log: s.log, Allowance: s.allowance}
	if f.address != "" || f.name != "" || f.keyFile != "" {
		if instance.Keys, err = f.identify(ctx, s); err != nil {
			return err
		}
	}
	if f.receiver, err = federation.NewReceiver(instance, s.grantReporter()); err != nil {
		return err
	}
	s.background(ctx, "pulling from peers", f.receiver.Run)
	if f.address != "" {
		if f.sender, err = federation.NewSender(instance); err != nil {
			return err
		}
		s.background(ctx, "deriving peers' feeds", f.sender.Run)
		web := s.listenHTTP("federation", f.address, f.sender, api.Busy)
		web.MaxHeaderBytes = wire.MaxPullBytes // unauthenticated callers can reach this listener
		web.ReadTimeout, web.IdleTimeout = readHeaderTimeout+2*wire.MaxWait, writeTimeout
		web.RegisterOnShutdown(f.sender.Release)
	}
	api.AddStatus(s.api.Status, "peers", func() []federation.Status { return f.status(s) })
	s.api.Warnings = append(s.api.Warnings, func() []string { return federation.AllWarnings(f.status(s)) })
	return f.measure(s)
}

// identify checks the federation flags, and returns a function that gives the key file's current keys.
func (f *federating) identify(ctx context.Context, s *server) (func() []keyfile.PrivateKey, error) {
	if f.name == "" || f.keyFile == "" {
		return nil, errors.New("federation needs both --federation-name and --federation-key; make a key with pdp keygen")
	}
	if !peers.IsName(f.name) {
		return nil, fmt.Errorf("--federation-name cannot be %s; %s", diag.Quote(f.name), peers.NameRule)
	}
	latest, err := followFiles(ctx, s, "federation key", []string{f.keyFile}, func(files [][]byte) (*[]keyfile.PrivateKey, error) {
		keys, err := keyfile.Parse(files[0])
		return &keys, err
	})
	if err != nil {
		return nil, fmt.Errorf("--federation-key: %w", err)
	}
	api.AddStatus(s.api.Status, "federation", func() federationIdentity {
		identity := federationIdentity{Name: f.name}
		for _, key := range *latest() {
			identity.Keys = append(identity.Keys, key.Public())
		}
		return identity
	})
	return func() []keyfile.PrivateKey { return *latest() }, nil
}

func (f *federating) status(s *server) []federation.Status {
	all := []federation.Status{}
	for _, peer := range s.active.Policy().Peers {
		status := f.receiver.Status(peer)
		if f.sender != nil {
			status.Sent = f.sender.Status(peer.Name)
			status.Warnings = append(status.Warnings, f.sender.Warnings(peer.Name)...)
		}
		all = append(all, status)
	}
	return all
}
