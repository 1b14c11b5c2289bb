package server

import (
	"context"
	"fmt"
	"net"
	"strings"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/api/tokens"
)

// readAPIToken follows the files of tokens. A secret that is in both has the rights of its named token.
func (s *server) readAPIToken(ctx context.Context) error {
	var sets []func() *tokens.Set
	for _, file := range []struct {
		flag, what, path string
		parse            func(path string, content []byte) (tokens.Set, error)
	}{
		{"--api-tokens", "API tokens", s.config.apiTokens, tokens.Parse},
		{"--api-token-file", "API token", s.config.apiTokenFile, parseAdminToken},
	} {
		if file.path == "" {
			continue
		}
		latest, err := followFiles(ctx, s, file.what, []string{file.path}, func(contents [][]byte) (*tokens.Set, error) {
			set, err := file.parse(file.path, contents[0])
			return &set, err
		})
		if err != nil {
			return fmt.Errorf("%s: %w", file.flag, err)
		}
		sets = append(sets, latest)
	}
	if len(sets) == 0 {
		if reachesNetwork(s.config.apiAddr) {
			return fmt.Errorf("--api-addr %s is open to the network, and the API discloses the policy; add --api-token-file or --api-tokens, or bind 127.0.0.1", s.config.apiAddr)
		}
		return nil
	}
	s.api.Tokens = func(secret string) *tokens.Token {
		for _, latest := range sets {
			if token := latest().Find(secret); token != nil {
				return token
			}
		}
		return nil
	}
	return nil
}

func (s *server) startAPI(context.Context) error {
	s.api.Decider, s.api.Log, s.api.ReloadError = s.authorizer.Internal(), s.log, s.watcher.Err
	s.api.Warnings = append(s.api.Warnings, s.staleFiles)
	api.AddStatus(s.api.Status, "version", func() string { return s.config.version })
	api.AddStatus(s.api.Status, "dry_run", func() bool { return s.config.dryRun })
	s.listenHTTP("api", s.config.apiAddr, api.New(s.api), api.Busy)
	return nil
}

func parseAdminToken(path string, content []byte) (tokens.Set, error) {
	token := strings.TrimSpace(strings.TrimPrefix(string(content), "\uFEFF"))
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, fmt.Errorf("%s must hold one word of printable ASCII; make one with: openssl rand -hex 32", path)
	}
	return tokens.OfAdmin(token), nil
}

// reachesNetwork reports whether another machine could connect to a listener's address. It returns false for an address
// that does not parse, because bind gives the better error.
func reachesNetwork(address string) bool {
	_, isSocket := socketPath(address)
	host, _, err := net.SplitHostPort(address)
	return !isSocket && err == nil && !api.IsLoopback(host)
}
