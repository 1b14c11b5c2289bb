// Package intake bounds the memory that clients hold in a server before a handler can ask the allowance for any: their
// connections, their calls, and whatever is still arriving or leaving.
//
// Each listener has a [Door], which counts connections and headers by itself. A handler finds its [Call] with [CallOf],
// and reads a gRPC message or a proxy's body through it.
//
// When there is no room, whoever has kept the server waiting longest is evicted. An evicted call gets
// allowance.ErrBusy, and can still answer. A connection is closed only for what no call can be blamed for.
package intake

// Intake is the memory that all listeners share.
type Intake struct {
	// The pools are apart, so that a flood of requests closes no connection.
	connections, backlogs, requests pool
}

func (in *Intake) pools() [3]*pool { return [...]*pool{&in.connections, &in.backlogs, &in.requests} }

// Resize sizes the pools from the most that the allowance can be, and from the bytes that calls hold of it. The pools for
// requests give way to those calls, as the allowance gives way to the intake. It must precede the first connection.
func (in *Intake) Resize(allowanceBytes, heldBytes int64) {
	in.connections.resize(allowanceBytes / 8 * 3)
	left := max(allowanceBytes-heldBytes/2, allowanceBytes/2)
	in.backlogs.resize(left / 6)
	in.requests.resize(left / 4)
}

// TakePeak returns the most that clients have held since it was last called.
func (in *Intake) TakePeak() (peak int64) {
	for _, p := range in.pools() {
		peak += p.takePeak()
	}
	return peak
}

// Status is the state of an Intake.
type Status struct {
	Bytes     int64 `json:"bytes"`
	HeldBytes int64 `json:"held_bytes"`
	Refused   int64 `json:"refused"` // calls and connections that were turned away or evicted, since the start
}

func (in *Intake) Status() (status Status) {
	for _, p := range in.pools() {
		p.mu.Lock()
		status = Status{status.Bytes + p.size, status.HeldBytes + p.held, status.Refused + p.refused}
		p.mu.Unlock()
	}
	return status
}

// Door is one listener's part of an Intake. Its clients evict only each other.
type Door struct {
	callBytes int

	connections line
	backlogs    line // what a connection holds outside any call: headers that are arriving, and answers that have not left
	calls       line
	bodies      line // large messages and bodies
}

// Door adds a listener, whose handlers keep about callBytes for each call without asking the allowance.
func (in *Intake) Door(callBytes int) *Door {
	return &Door{
		callBytes:   callBytes,
		connections: line{pool: &in.connections, isGentle: true},
		backlogs:    line{pool: &in.backlogs, isGentle: true},
		calls:       line{pool: &in.requests},
		bodies:      line{pool: &in.requests},
	}
}
