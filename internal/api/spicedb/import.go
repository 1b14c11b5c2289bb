package spicedb

import (
	"errors"
	"io"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/live"
)

// maxImportBytes bounds one import, which is a single write and so is in memory whole.
const maxImportBytes = 32 << 20

// ImportBulkRelationships implements v1.PermissionsServiceServer. The whole stream is one write of creates.
func (a *API) ImportBulkRelationships(stream v1.PermissionsService_ImportBulkRelationshipsServer) error {
	updates, err := receiveImport(stream)
	if err != nil {
		return err
	}
	// A client can hold the stream open until its key has been revoked or limited.
	current := callOf(stream.Context())
	current.token, err = a.authorize(stream.Context(), v1.PermissionsService_ImportBulkRelationships_FullMethodName)
	if err != nil {
		return err
	}
	ctx := stream.Context()
	if err := keep(ctx, updates); err != nil {
		return err
	}
	_, err = a.commit(ctx, nil, nil, func(p *policy.Policy, _ time.Time) ([]live.Update, error) { return admit(p.Schema, updates) })
	if err != nil {
		return describeExisting(err, updates)
	}
	return stream.SendAndClose(&v1.ImportBulkRelationshipsResponse{NumLoaded: uint64(len(updates))})
}

func receiveImport(stream v1.PermissionsService_ImportBulkRelationshipsServer) (updates []update, err error) {
	seen, size := map[string]bool{}, 0
	for {
		batch, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return updates, nil
		}
		if err != nil {
			return nil, err
		}
		if batch.SizeVT() <= quickBytes { // receive counts only the larger ones
			if err := callOf(stream.Context()).work.Use(memoryPerByte * batch.SizeVT()); err != nil {
				return nil, err
			}
		}
		size += batch.SizeVT()
		if size > maxImportBytes {
			return nil, tooManyUpdates.errorf(nil, "the import has more than %d MiB, and nothing was written; split it into several", maxImportBytes>>20)
		}
		for i, message := range batch.GetRelationships() {
			parallel.YieldEvery(64, i)
			if objectOf(message.GetResource()).IsWildcard() { // the protocol's rules for an import leave this out
				return nil, status.Errorf(codes.InvalidArgument, "the resource %s is a wildcard; name one object", objectOf(message.GetResource()))
			}
			r, err := relationshipOf(message)
			if err != nil {
				return nil, err
			}
			if seen[r.Identity()] {
				return nil, alreadyExists.errorf(details{"relationship": r.Identity()}, "%s is in the import twice; give each relationship once", r.Identity())
			}
			updates, seen[r.Identity()] = append(updates, update{live.Create, r}), true
		}
	}
}
