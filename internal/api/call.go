package api

import (
	"context"
	"net/http"

	"github.com/rose-ash/pdp/internal/api/tokens"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/parallel/intake"
)

// call is the state of one call to a route that needs a token.
type call struct {
	token     *tokens.Token
	work      *allowance.Work
	bodyBytes int
}

type callKey struct{}

// callOf is for a handler that admitted wraps.
func callOf(r *http.Request) *call { return r.Context().Value(callKey{}).(*call) }

// admitted runs a handler for callers whose token has one of the scopes. With no scopes, any token will do.
func (a *API) admitted(handler Handler, kind allowance.Kind, anyOf ...tokens.Scope) Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		token, err := a.authenticate(w, r)
		if err != nil {
			return err
		}
		if err := token.Require(anyOf...); err != nil && len(anyOf) > 0 {
			return err
		}
		c := &call{token: token, work: a.Allowance.Start(r.Context(), kind)}
		defer c.work.End()
		return handler(w, r.WithContext(context.WithValue(r.Context(), callKey{}, c)))
	}
}

// awaitTurn is awaitToken for a call that may take long. It also waits for a turn on a core.
func (a *API) awaitTurn(r *http.Request, atLeast string) error {
	if err := intake.CallOf(r.Context()).Linger(); err != nil {
		return err
	}
	if err := a.awaitToken(r, atLeast); err != nil {
		return err
	}
	return callOf(r).work.Use(0)
}
