package intake

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/rose-ash/pdp/internal/parallel/allowance"
)

const (
	// httpWindow is how much of a body an HTTP/2 client may send before the handler reads it.
	httpWindow = 256 << 10
	// httpStreams is net/http's default. A connection's window covers them all, so that waiting bodies hold up no others.
	httpStreams = 250
	// smallestFrame is the least that HTTP/2 allows as a limit. net/http keeps a buffer of the limit's size for each connection.
	smallestFrame = 16 << 10
	// burstPatience is how long an HTTP/2 request with a body of unknown length waits for a seat.
	burstPatience = stall / 2
)

type connKey struct{}

// GuardHTTP puts web behind the door, and returns what its listener must be wrapped in. The door does the TLS, unless secure is
// nil. A request that finds no room goes to busy, which should answer at once.
func (d *Door) GuardHTTP(web *http.Server, secure *tls.Config, busy http.Handler) func(net.Listener) net.Listener {
	web.Handler = admitting(web.Handler, busy)
	web.HTTP2 = &http.HTTP2Config{
		MaxConcurrentStreams: httpStreams, MaxReadFrameSize: smallestFrame,
		MaxReceiveBufferPerStream: httpWindow, MaxReceiveBufferPerConnection: httpStreams * httpWindow,
	}
	web.ConnContext = func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) }
	web.ConnState = func(c net.Conn, state http.ConnState) {
		if c, ok := c.(*conn); ok && state == http.StateIdle {
			c.note(func(t *traffic) { t.isServing, t.headerCost = false, 0 })
		}
	}
	return func(socket net.Listener) net.Listener {
		if secure == nil {
			return listener{socket, d, httpConnBytes, httpWindow, nil}
		}
		return listener{socket, d, httpConnBytes + tlsBytes, httpWindow, func(c *conn) {
			secured := tls.Server(c.raw, secure)
			c.Conn, c.handshake = secured, func() error { return shakeHands(web, secured) }
		}}
	}
}

// shakeHands does what net/http does for a connection that it knows to be TLS.
func shakeHands(web *http.Server, secured *tls.Conn) error {
	ctx, cancel := context.WithTimeout(context.Background(), web.ReadHeaderTimeout)
	defer cancel()
	err := secured.HandshakeContext(ctx)
	if err == nil {
		return nil
	}
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
		_, _ = io.WriteString(plain.Conn, "HTTP/1.0 400 Bad Request\r\n\r\nThis listener uses TLS; call it with HTTPS.\n")
	}
	web.ErrorLog.Printf("http: TLS handshake error from %s: %v", secured.RemoteAddr(), err)
	return io.EOF // net/http then closes the connection without an answer
}

func admitting(handler, busy http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		on := r.Context().Value(connKey{}).(*conn)
		on.note(func(t *traffic) { t.isServing = true })
		x := &exchange{ResponseWriter: w, isHTTP1: r.ProtoMajor == 1}
		x.call.init(r.Context(), on, x.interrupt)
		defer x.end()
		r = r.WithContext(&x.call)
		if secured, ok := on.Conn.(*tls.Conn); ok {
			r.TLS = new(secured.ConnectionState())
		}
		if !x.admit(r) {
			busy.ServeHTTP(w, r)
			return
		}
		if r.ContentLength != 0 {
			r.Body = &body{r.Body, x}
		}
		handler.ServeHTTP(x, r)
	})
}

// admit takes the request's seat, which also covers what HTTP/2 buffers of its body.
func (x *exchange) admit(r *http.Request) bool {
	cost := headerCost(r.Header) + perHeaderByte*(len(r.RequestURI)+len(r.Host))
	var patience time.Duration
	switch {
	case x.isHTTP1:
	case r.ContentLength < 0:
		// Such a body is usually tiny, and yet needs a whole window, so few fit at a time. The rest of a burst can wait for
		// them, since the connection's backlog counts a stream until it has a seat.
		cost, patience = cost+httpWindow, burstPatience
	default:
		cost += int(min(r.ContentLength, httpWindow))
	}
	if retry(patience, func() bool { return x.call.take(cost) }) {
		return true
	}
	_ = x.call.seat.refuse()
	return false
}

// exchange is the ResponseWriter of a call, which may be evicted while it waits to read or to write.
type exchange struct {
	http.ResponseWriter
	call    Call
	isHTTP1 bool

	mu                  sync.Mutex
	isWriting, hasEnded bool
}

// Unwrap is for http.ResponseController.
func (x *exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

func (x *exchange) Write(p []byte) (int, error) {
	const buffered = 4 << 10
	if len(p) <= buffered {
		return x.ResponseWriter.Write(p)
	}
	x.setWriting(true)
	defer x.setWriting(false)
	x.call.seat.await()
	n, err := x.ResponseWriter.Write(p)
	return n, x.call.resume(err)
}

func (x *exchange) setWriting(isWriting bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.isWriting = isWriting
}

// interrupt leaves a call that was reading able to answer.
func (x *exchange) interrupt() {
	x.mu.Lock()
	defer x.mu.Unlock()
	control, past := http.NewResponseController(x.ResponseWriter), time.Unix(1, 0)
	switch {
	case x.hasEnded:
	case x.isWriting:
		_ = control.SetWriteDeadline(past)
	default:
		_ = control.SetReadDeadline(past)
	}
}

func (x *exchange) end() {
	x.call.End()
	x.mu.Lock()
	defer x.mu.Unlock()
	x.hasEnded = true
}

// resume is the call's, and keeps the client from reusing a connection whose deadline has been moved.
func (x *exchange) resume(outcome error) error {
	err := x.call.resume(outcome)
	if x.isHTTP1 && errors.Is(err, allowance.ErrBusy) && x.call.isEvicted.Load() {
		x.Header().Set("Connection", "close")
	}
	return err
}

// body is a request's body, which fails with allowance.ErrBusy once its call is evicted.
type body struct {
	io.ReadCloser
	x *exchange
}

func (b *body) Read(p []byte) (int, error) {
	b.x.call.seat.await()
	n, err := b.ReadCloser.Read(p)
	return n, b.x.resume(err)
}

// ReadBody reads up to limit bytes of a request's body, once there is room for them. It fails with allowance.ErrBusy if
// there is none within patience, or if the client stalls while others need the room.
func ReadBody(r *http.Request, limit int, patience time.Duration) (input []byte, err error) {
	b, ok := r.Body.(*body)
	if !ok {
		return io.ReadAll(io.LimitReader(r.Body, int64(limit)))
	}
	c := &b.x.call
	c.seat.await()
	if r.ContentLength < 0 {
		input, err = c.readAtMost(b.ReadCloser, limit, patience)
	} else {
		input, err = c.readExactly(b.ReadCloser, int(min(r.ContentLength, int64(limit))), patience)
	}
	return input, b.x.resume(err)
}
