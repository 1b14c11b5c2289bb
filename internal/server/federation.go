package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/federation"
	"github.com/rose-ash/pdp/internal/federation/peers"
	"github.com/rose-ash/pdp/internal/federation/wire"
)

func init() { register(stageFronts, func() part { return &federationPart{} }) }

// federationPart pulls the peers' feeds, and serves ours on a listener of their own.
type federationPart struct {
	address, name, keyFile string

	receiver *federation.Receiver
	sender   *federation.Sender // nil with no listener
}

// federationIdentity is what a peer needs to list this instance.
type federationIdentity struct {
	Name string           `json:"name"`
	Keys []wire.PublicKey `json:"keys"`
}

func (f *federationPart) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&f.address, "federation-addr", "", "serve peers their feeds on `ADDR`")
	flags.StringVar(&f.name, "federation-name", "", "the `NAME` that peers give this instance in their peers.yaml")
	flags.StringVar(&f.keyFile, "federation-key", "", "sign pulls and feeds with the keys in `FILE`, made by pdp keygen and reloaded when it changes")
}

func (f *federationPart) start(ctx context.Context, s *server) (err error) {
	instance := federation.Instance{Name: f.name, Holder: &s.current.Holder, DataDir: s.config.dataDir, Log: s.log}
	if f.address != "" || f.name != "" || f.keyFile != "" {
		if instance.Keys, err = f.identify(ctx, s); err != nil {
			return err
		}
	}
	report := s.reportGrants
	if !s.audit().wanted() {
		report = nil
	}
	if f.receiver, err = federation.NewReceiver(instance, report); err != nil {
		return err
	}
	s.background(ctx, "pulling from peers", func(ctx context.Context) error {
		f.receiver.Run(ctx)
		return nil
	})
	if f.address != "" {
		if f.sender, err = federation.NewSender(instance); err != nil {
			return err
		}
		s.background(ctx, "deriving peers' feeds", func(ctx context.Context) error {
			f.sender.Run(ctx)
			return nil
		})
		web := s.listenHTTP("federation", f.address, f.sender)
		web.MaxHeaderBytes = wire.MaxPullBytes // strangers reach this listener
		web.ReadTimeout, web.IdleTimeout = readHeaderTimeout+2*wire.MaxWait, writeTimeout
		web.RegisterOnShutdown(f.sender.Release)
	}
	api.AddStatus(s.api, "peers", func() []federation.Status { return f.status(s) })
	return f.measure(s)
}

// identify checks the flags, and follows the key file.
func (f *federationPart) identify(ctx context.Context, s *server) (func() []wire.PrivateKey, error) {
	if f.name == "" || f.keyFile == "" {
		return nil, errors.New("federation needs both --federation-name and --federation-key; make a key with pdp keygen")
	}
	if !peers.IsName(f.name) {
		return nil, fmt.Errorf("--federation-name cannot be %s; %s", diag.Quote(f.name), peers.NameRule)
	}
	latest, err := followFiles(ctx, s, "federation key", []string{f.keyFile}, func(files [][]byte) (*[]wire.PrivateKey, error) {
		keys, err := wire.ParseKeys(files[0])
		return &keys, err
	})
	if err != nil {
		return nil, fmt.Errorf("--federation-key: %w", err)
	}
	api.AddStatus(s.api, "federation", func() federationIdentity {
		identity := federationIdentity{Name: f.name}
		for _, key := range *latest() {
			identity.Keys = append(identity.Keys, key.Public())
		}
		return identity
	})
	return func() []wire.PrivateKey { return *latest() }, nil
}

func (f *federationPart) status(s *server) []federation.Status {
	all := []federation.Status{}
	for _, peer := range s.current.policy().Peers {
		status := f.receiver.Status(peer)
		if f.sender != nil {
			status.Sent = f.sender.Status(peer.Name)
		}
		all = append(all, status)
	}
	return all
}
