package fleet

import (
	"context"
	"fmt"
	"maps"
	"sync"
)

// documents is the fleet's stored texts as this server has them, and who follows each.
type documents struct {
	mu        sync.Mutex // held while a follower applies a text
	bodies    map[string]string
	followers map[string]func(body string) error
}

// all is never nil.
func (d *documents) all() map[string]string {
	d.mu.Lock()
	defer d.mu.Unlock()
	bodies := map[string]string{}
	maps.Copy(bodies, d.bodies)
	return bodies
}

// FollowDocument implements written.Store.
func (m *Member) FollowDocument(name string, apply func(body string) error) error {
	d := &m.documents
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.followers == nil {
		d.followers = map[string]func(string) error{}
	}
	if d.followers[name] = apply; d.bodies[name] == "" {
		return nil
	}
	return apply(d.bodies[name])
}

// followDocuments reads the documents and has each applied, also one that looks unchanged: this
// server may have put another text in force meanwhile. One that cannot be applied stops the server
// from following, so that it shows as behind and does not judge new facts by old rules.
func (m *Member) followDocuments(ctx context.Context, q querier) (bodies map[string]string, err error) {
	if err := q.QueryRow(ctx, "SELECT coalesce(json_object_agg(name, body), '{}') FROM pdp.documents").Scan(&bodies); err != nil {
		return nil, err
	}
	d := &m.documents
	d.mu.Lock()
	defer d.mu.Unlock()
	for name, apply := range d.followers {
		if err := apply(bodies[name]); err != nil {
			return nil, fmt.Errorf("the stored %s cannot be used here: %w", name, err)
		}
	}
	d.bodies = bodies
	return bodies, nil
}
