package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	readHeaderTimeout = 10 * time.Second
	readTimeout       = time.Minute
	writeTimeout      = 2 * time.Minute
	// Longer than Envoy's idle timeout of an hour, so that Envoy closes first and never sends on a closing connection.
	idleTimeout    = 65 * time.Minute
	maxHeaderBytes = 1 << 20
)

// callBytes is what a call on each listener holds without asking the allowance: its stack, and a small input and answer.
var callBytes = map[string]int{"grpc": 16 << 10, "http": 16 << 10, "spicedb": 32 << 10, "api": 64 << 10, "federation": 64 << 10, "health": 256 << 10}

// A listener is one address and what answers there. Its flag is --NAME-addr.
type listener struct {
	name    string
	address string // empty for off
	// prepare creates the endpoint. secure is nil when the listener does not use TLS.
	prepare func(secure *tls.Config) endpoint

	running endpoint
}

type endpoint interface {
	serve(socket net.Listener) error
	// close waits for requests in flight. If ctx ends first, it drops them and returns an error.
	close(ctx context.Context) error
}

// listenHTTP registers an HTTP listener for the flag --NAME-addr. busy answers the requests for which there is no room.
// The caller may adjust the returned server until openListeners, the last step of start-up, opens it.
func (s *server) listenHTTP(name, address string, handler http.Handler, busy http.HandlerFunc) *http.Server {
	web := &http.Server{
		Handler:           s.closingWhenDraining(handler),
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(s.log.With("listener", name).Handler(), slog.LevelWarn),
		Protocols:         new(http.Protocols),
		// The automatic 200 for OPTIONS * would be an allow.
		DisableGeneralOptionsHandler: true,
	}
	web.Protocols.SetHTTP1(true)
	web.Protocols.SetUnencryptedHTTP2(true) // with TLS too, which the intake takes off
	s.listeners = append(s.listeners, &listener{name: name, address: address, prepare: func(secure *tls.Config) endpoint {
		return httpEndpoint{web, s.intake.Door(callBytes[name]).GuardHTTP(web, secure, busy)}
	}})
	return web
}

// closingWhenDraining adds "Connection: close" to responses while the server drains, so that callers move to other
// replicas. Closing their idle connections without notice would race with their next request.
func (s *server) closingWhenDraining(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.draining.Load() {
			w.Header().Set("Connection", "close")
		}
		handler.ServeHTTP(w, r)
	})
}

type httpEndpoint struct {
	web   *http.Server
	guard func(net.Listener) net.Listener
}

func (e httpEndpoint) serve(socket net.Listener) error {
	if err := e.web.Serve(e.guard(socket)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (e httpEndpoint) close(ctx context.Context) error {
	if err := e.web.Shutdown(ctx); err != nil {
		return errors.Join(err, e.web.Close())
	}
	return nil
}

func (s *server) openListeners(ctx context.Context) error {
	secure, err := s.startTLS(ctx)
	if err != nil {
		return err
	}
	for _, l := range s.listeners {
		if l.address == "" {
			continue
		}
		socket, err := bind(ctx, l.address, fs.FileMode(s.config.socketMode))
		if err != nil {
			return fmt.Errorf("--%s-addr: %w; give a free HOST:PORT, unix:PATH, or an empty value for no listener", l.name, err)
		}
		l.running = l.prepare(secure[l.name])
		s.log.Info("listening", "listener", l.name, "addr", addressOf(socket), "tls", secure[l.name] != nil)
		go func() {
			if err := l.running.serve(socket); err != nil {
				s.fail(fmt.Errorf("the %s listener: %w", l.name, err))
			}
		}()
	}
	return nil
}

func (s *server) closeListeners(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, s.config.stopTimeout)
	defer cancel()
	var closing sync.WaitGroup
	for _, l := range s.listeners {
		if l.running == nil {
			continue
		}
		closing.Go(func() {
			if err := l.running.close(ctx); err != nil {
				s.log.Warn("closed connections that outlasted --stop-timeout", "listener", l.name, "error", err)
			}
		})
	}
	closing.Wait()
}
