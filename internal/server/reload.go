package server

import (
	"context"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policydir"
)

// reloads counts what became of the changes to the policy's files.
type reloads struct{ succeeded, failed atomic.Int64 }

// startPolicy loads the policy, and follows its files and SIGHUP from then on.
func (s *server) startPolicy(ctx context.Context) (err error) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP) // before the load, or an early one would end the process
	s.watcher, err = policydir.Watch(s.config.policyDir, policydir.Options{
		OnSwap: s.policyLoaded, OnError: s.reloadFailed, Current: s.current.Files,
	})
	if err != nil {
		return err
	}
	parallel.LeaveRoom()
	s.background(ctx, "the policy watcher", func(ctx context.Context) error {
		defer s.watcher.Close()
		for {
			select {
			case <-hangups:
				if s.watcher.Reload() == nil {
					s.log.Info("read the policy again on SIGHUP", "revision", s.current.policy().Revision)
				}
			case <-ctx.Done():
				return nil
			}
		}
	})
	return nil
}

func (s *server) policyLoaded(next *policy.Policy) error {
	isReload := s.current.policy() != nil
	if err := s.current.SetFiles(next); err != nil {
		return err
	}
	if isReload {
		s.reloads.succeeded.Add(1)
	}
	for _, warning := range next.Warnings {
		s.log.Warn("policy warning", "warning", warning.Error())
	}
	inForce := s.current.policy()
	s.log.Info("policy loaded", "revision", inForce.Revision, "facts", inForce.Snapshot.Len())
	if next.Routes == nil && !isReload && (s.config.grpcAddr != "" || s.config.httpAddr != "") {
		s.log.Warn("the policy has no routes.yaml, so every check from a proxy is denied")
	}
	return nil
}

func (s *server) reloadFailed(err error) {
	s.reloads.failed.Add(1)
	for _, fault := range diag.All(err) {
		s.log.Error("reload failed; the last good policy stays in force", "revision", s.current.policy().Revision, "error", fault.Error())
	}
}
