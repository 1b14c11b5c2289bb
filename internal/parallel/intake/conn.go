package intake

import (
	"bytes"
	"errors"
	"math"
	"net"
	"sync"
	"time"
)

const (
	// What a connection costs with its goroutines and buffers.
	httpConnBytes, grpcConnBytes, tlsBytes = 24 << 10, 48 << 10, 32 << 10
	// usualBacklog is the backlog that a connection may have without asking, so that ordinary traffic takes no seat for it.
	usualBacklog = 2 * streamBytes
	// connPatience is how long a connection waits for room, with no progress, before it is closed.
	connPatience = 2 * stall
)

// listener accepts a connection only when there is room for it. The kernel queues the others meanwhile.
type listener struct {
	net.Listener
	door      *Door
	connBytes int
	window    int
	prepare   func(*conn) // may be nil
}

func (l listener) Accept() (net.Conn, error) {
	for {
		raw, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &conn{Conn: raw, raw: raw, door: l.door, traffic: traffic{window: l.window}}
		c.place, c.backlog = seat{line: &l.door.connections, owner: c}, seat{line: &l.door.backlogs, owner: c}
		if !retry(connPatience, func() bool { return c.place.resize(l.connBytes) }) {
			_, _ = c.place.refuse(), raw.Close()
			continue
		}
		c.place.await()
		if l.prepare != nil {
			l.prepare(c)
		}
		return c, nil
	}
}

// conn is a connection that counts its backlog. It lies above TLS, since it must see the frames.
type conn struct {
	net.Conn
	raw       net.Conn // below TLS
	door      *Door
	handshake func() error // runs before the first read; may be nil

	place, backlog seat
	withheld       bytes.Buffer // read from the socket and not yet given to the server; for the reader only

	mu         sync.Mutex
	traffic    traffic
	counted    int       // the bytes of backlog
	isCalm     bool      // there is ample room for backlogs
	lastActive time.Time // as place knows it
}

// Read takes room for what has arrived before it lets more arrive.
func (c *conn) Read(p []byte) (int, error) {
	if handshake := c.handshake; handshake != nil {
		c.handshake = nil
		if err := handshake(); err != nil {
			return 0, err
		}
	}
	if !c.awaitRoom() {
		c.evict()
		return 0, c.backlog.refuse()
	}
	if c.withheld.Len() > 0 {
		if c.backlog.hasGone() {
			return 0, net.ErrClosed
		}
		n := c.follow(p[:copy(p, c.withheld.Bytes())])
		c.withheld.Next(n)
		return n, nil
	}
	n, err := c.Conn.Read(p)
	if given := c.follow(p[:n]); given < n {
		c.withheld.Write(p[given:n])
		return given, nil // an error will come again
	}
	return n, err
}

// follow notes the start of p as read, and returns how long that start is.
func (c *conn) follow(p []byte) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.touch()
	return c.traffic.read(p)
}

// touch notes that the connection is in use. The caller holds mu.
func (c *conn) touch() {
	if time.Since(c.lastActive) > stall/8 {
		c.lastActive = time.Now()
		c.place.await()
	}
}

func (c *conn) Write(p []byte) (int, error) {
	c.note(func(t *traffic) {
		c.touch()
		t.wrote(p)
	})
	return c.Conn.Write(p)
}

func (c *conn) wanted() int { return max(0, c.traffic.backlog()-usualBacklog) }

// awaitRoom waits until the backlog has room, for as long as the backlog keeps shrinking.
func (c *conn) awaitRoom() bool {
	for least := math.MaxInt; ; {
		lacking := 0
		if retry(connPatience, func() bool { lacking = c.countBacklog(); return lacking == 0 }) {
			return true
		}
		if lacking >= least {
			return false
		}
		least = lacking
	}
}

// countBacklog takes room for the backlog, and returns the bytes for which there is none.
func (c *conn) countBacklog() (lacking int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	wanted, before := c.wanted(), c.counted
	c.isCalm = wanted == 0 || c.backlog.isCalm()
	switch {
	case wanted == before:
	case c.backlog.resize(wanted), len(c.traffic.streams) > 0 && c.backlog.overdraw(wanted):
		c.counted = wanted
		if before == 0 || wanted < before { // a backlog that shrinks is progress, so its wait starts again
			c.backlog.await()
		}
	case !c.backlog.hasGone(): // if it has, the socket is closed, and the read will say so
		c.touch() // it is not the client that is silent
		return wanted - before
	}
	return 0
}

// note changes the traffic, and gives back the room that this frees.
func (c *conn) note(change func(*traffic)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.traffic)
	if wanted := c.wanted(); wanted < c.counted {
		c.counted = wanted
		c.backlog.resize(c.counted)
		c.backlog.await()
	}
}

// evict closes the socket itself, since closing TLS would wait for the client. The server then calls Close.
func (c *conn) evict() { _ = c.raw.Close() }

func (c *conn) Close() error {
	c.place.leave()
	c.backlog.leave()
	return c.Conn.Close()
}

// CloseWrite lets net/http deliver an answer to a client that is still sending.
func (c *conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
