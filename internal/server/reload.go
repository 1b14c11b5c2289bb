package server

import (
	"context"
	"errors"
)

type reloads struct{}

func (r *reloads) lastError() error { return nil }

func (s *server) startPolicy(context.Context) error { return errors.New("the loader is not wired in yet") }
