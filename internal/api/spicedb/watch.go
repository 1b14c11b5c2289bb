package spicedb

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/policy/schema"
	"github.com/rose-ash/pdp/internal/policy/schema/zed"
	"github.com/rose-ash/pdp/pkg/engine"
)

// heartbeat is how often a quiet watch gets a checkpoint, if it asks for them.
const heartbeat = time.Second

// memoryPerChange is about what a change of the log takes, with the message that is made from it.
const memoryPerChange = 1024

// watcher follows the store's log for one client. It keeps nothing but its place, so a slow client only falls behind.
type watcher struct {
	*API
	stream               v1.WatchService_WatchServer
	filters              []schema.Filter // none selects all
	schemas, checkpoints bool
	through              int64 // the last version that was sent
}

// Watch implements v1.WatchServiceServer.
func (a *API) Watch(request *v1.WatchRequest, stream v1.WatchService_WatchServer) error {
	w := watcher{
		API: a, stream: stream,
		schemas:     slices.Contains(request.GetOptionalUpdateKinds(), v1.WatchKind_WATCH_KIND_INCLUDE_SCHEMA_UPDATES),
		checkpoints: slices.Contains(request.GetOptionalUpdateKinds(), v1.WatchKind_WATCH_KIND_INCLUDE_CHECKPOINTS),
	}
	err := w.start(stream.Context(), request)
	if err == nil {
		err = w.follow(stream.Context())
	}
	if errors.Is(err, context.Canceled) {
		// A client that is still there to read this did not cancel, and should resume.
		return status.Error(codes.Unavailable, "the server is stopping; watch again from the last token")
	}
	return err
}

func (w *watcher) start(ctx context.Context, request *v1.WatchRequest) error {
	if len(request.GetOptionalObjectTypes()) > 0 && len(request.GetOptionalRelationshipFilters()) > 0 {
		return status.Error(codes.InvalidArgument, "the request has both object types and relationship filters; give one of them")
	}
	if err := w.seek(ctx, request.GetOptionalStartCursor()); err != nil {
		return err
	}
	for _, typeName := range request.GetOptionalObjectTypes() {
		w.filters = append(w.filters, schema.Filter{Type: typeName})
	}
	for _, filter := range request.GetOptionalRelationshipFilters() {
		if err := checkFilter(w.Decider.Policy().Schema, filter); err != nil {
			return err
		}
		w.filters = append(w.filters, filterOf(filter))
	}
	return w.stream.SendHeader(nil) // tells the client that no later write will be missed
}

func (w *watcher) seek(ctx context.Context, start *v1.ZedToken) error {
	if start == nil {
		w.through, _ = w.history.Next()
		return nil
	}
	token, err := parseToken(start.GetToken())
	if err != nil {
		return err
	}
	w.through = token.Version
	err = w.await(ctx, token.Token)
	if errors.Is(err, facts.ErrForeignToken) {
		return status.Error(codes.InvalidArgument, "the start revision is from another store; read the relationships again, and watch from that token")
	}
	return err
}

func (w *watcher) follow(ctx context.Context) error {
	var beat <-chan time.Time
	if w.checkpoints {
		beat = time.Tick(heartbeat)
	}
	for seen := int64(0); ; {
		active, passed := w.history.Next()
		if active < seen { // the database has gone back in time
			return facts.ErrPruned
		}
		seen = active
		var err error
		if active > w.through {
			err = w.catchUp(ctx)
		} else {
			select {
			case <-passed:
			case <-beat:
				err = w.checkpoint()
			case <-ctx.Done():
				err = ctx.Err()
			}
		}
		if err != nil {
			return err
		}
	}
}

func (w *watcher) catchUp(ctx context.Context) error {
	// A watch can outlast its key.
	if _, err := w.authorize(ctx, v1.WatchService_Watch_FullMethodName); err != nil {
		return err
	}
	// Each page is a work of its own, since a work's patience is for its whole life.
	work := w.Allowance.Start(ctx, allowance.Bulk)
	defer work.End()
	commits, err := w.nextPage(ctx, work)
	if err != nil {
		return err
	}
	if len(commits) == 0 {
		return facts.ErrPruned
	}
	// A client that hears of a write may ask this server about it at once, with no token.
	if err := w.await(ctx, facts.Token{Store: w.storeID, Version: commits[len(commits)-1].Version}); err != nil {
		return err
	}
	for _, commit := range commits {
		if err := w.send(commit); err != nil {
			return err
		}
		w.through = commit.Version
	}
	return w.checkpoint()
}

// nextPage reads the next commits, and reserves their memory. It reads a large page twice, because all watchers reach it at
// once, and each would keep its copy while it waits for room.
func (w *watcher) nextPage(ctx context.Context, work *allowance.Work) ([]facts.Logged, error) {
	const fewChanges = 256
	commits, err := w.Store.Commits(ctx, w.through)
	count, changes := len(commits), 0
	for _, commit := range commits {
		changes += len(commit.Changes)
	}
	if err != nil || changes <= fewChanges {
		return commits, cmp.Or(err, work.Reserve(changes*memoryPerChange))
	}
	if err := work.Reserve(changes * memoryPerChange); err != nil {
		return nil, err
	}
	commits, err = w.Store.Commits(ctx, w.through)
	return slices.Delete(commits, min(count, len(commits)), len(commits)), err
}

func (w *watcher) checkpoint() error {
	if !w.checkpoints {
		return nil
	}
	return w.stream.Send(&v1.WatchResponse{IsCheckpoint: true, ChangesThrough: w.tokenOf(w.through)})
}

// send splits a commit that is too large for one message. Only the last part has the commit's token, so that a client that
// resumes in between gets the whole commit again.
func (w *watcher) send(commit facts.Logged) error {
	updates, err := w.updatesOf(commit)
	if err != nil {
		return err
	}
	var responses []*v1.WatchResponse
	size := batchBytes
	for _, u := range updates {
		if size >= batchBytes {
			responses, size = append(responses, &v1.WatchResponse{}), 0
		}
		last := responses[len(responses)-1]
		last.Updates, size = append(last.Updates, u), size+u.SizeVT()
	}
	if commit.ChangedDocument && w.schemas {
		responses = append(responses, &v1.WatchResponse{SchemaUpdated: true})
	}
	metadata := &structpb.Struct{}
	hasMetadata := metadata.UnmarshalJSON([]byte(commit.Reason)) == nil
	for i, response := range responses {
		response.ChangesThrough = w.tokenOf(w.through)
		if i == len(responses)-1 {
			response.ChangesThrough = w.tokenOf(commit.Version)
		}
		if hasMetadata {
			response.OptionalTransactionMetadata, response.FullRevisionMetadata = metadata, []*structpb.Struct{metadata}
		}
		if err := w.stream.Send(response); err != nil {
			return err
		}
	}
	return nil
}

// updatesOf gives one update for each relationship. A change of its caveat withdraws one fact and states another, in either
// order, and is a touch.
func (w *watcher) updatesOf(commit facts.Logged) (updates []*v1.RelationshipUpdate, err error) {
	type outcome struct {
		update *v1.RelationshipUpdate
		last   zed.Relationship
	}
	outcomes := map[string]*outcome{}
	for _, change := range commit.Changes {
		r, wanted := w.selects(change.Statement)
		if !wanted {
			continue
		}
		o := outcomes[r.Identity()]
		if o == nil {
			o = &outcome{update: &v1.RelationshipUpdate{}}
			outcomes[r.Identity()], updates = o, append(updates, o.update)
		} else if change.Withdraw && (o.last.Caveat != r.Caveat || o.last.Context != r.Context) {
			continue
		}
		o.last, o.update.Operation = r, v1.RelationshipUpdate_OPERATION_TOUCH
		if change.Withdraw {
			o.update.Operation = v1.RelationshipUpdate_OPERATION_DELETE
		}
		if o.update.Relationship, err = relationshipMessage(&r); err != nil {
			return nil, err
		}
	}
	return updates, nil
}

// selects is false for a fact that is no relationship, since SQL can store anything.
func (w *watcher) selects(statement engine.Statement) (_ zed.Relationship, wanted bool) {
	if len(statement.Fact) == 0 || schema.RelationOf(statement.Fact[0]) == "" {
		return zed.Relationship{}, false
	}
	r, err := schema.RelationshipOf(statement.Fact)
	r.Until = statement.Origin.Until
	return r, err == nil && (len(w.filters) == 0 || slices.ContainsFunc(w.filters, func(f schema.Filter) bool { return f.Matches(&r) }))
}
