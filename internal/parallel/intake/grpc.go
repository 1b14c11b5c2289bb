package intake

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"

	"github.com/rose-ash/pdp/internal/parallel/allowance"
)

const (
	// grpcWindow is how much a client may send of a message that nobody reads yet. It is the least that grpc-go allows.
	grpcWindow = 64 << 10
	// grpcStreams keeps the backlog of one connection within its line. A client queues more calls, or connects again.
	grpcStreams = 1024
	// grpcReadBuffer is kept for each connection.
	grpcReadBuffer = 16 << 10
	// maxStockMessage limits the messages that grpc-go reads by itself, which are those of health and reflection.
	maxStockMessage = 4 << 10
	// ackTimeout is the keepalive timeout, which grpc-go would set as TCP_USER_TIMEOUT if it could see the socket.
	ackTimeout = 20 * time.Second
)

// ErrTooLong is the error of a message that is larger than its limit.
var ErrTooLong = errors.New("the message is too large")

// GuardGRPC returns the options that put a server behind the door, and what its listener must be wrapped in. secure may
// be nil. The server's own handlers must call Begin and End, and read with Receive.
func (d *Door) GuardGRPC(secure *tls.Config) ([]grpc.ServerOption, func(net.Listener) net.Listener) {
	security, connBytes := insecure.NewCredentials(), grpcConnBytes
	if secure != nil {
		security, connBytes = credentials.NewTLS(secure), connBytes+tlsBytes
	}
	options := []grpc.ServerOption{
		grpc.Creds(belowConn{security}),
		grpc.InTapHandle(startCall),
		grpc.ChainStreamInterceptor(admitStock),
		grpc.StaticStreamWindowSize(grpcWindow),
		grpc.MaxConcurrentStreams(grpcStreams),
		grpc.ReadBufferSize(grpcReadBuffer),
		grpc.MaxRecvMsgSize(maxStockMessage),
	}
	return options, func(socket net.Listener) net.Listener {
		return listener{socket, d, connBytes, grpcWindow, func(c *conn) { limitUnacknowledged(c.raw, ackTimeout) }}
	}
}

// belowConn puts TLS below a conn, and lets each call find that conn.
type belowConn struct {
	credentials.TransportCredentials
}

type connInfo struct {
	credentials.AuthInfo
	conn *conn
}

func (b belowConn) ServerHandshake(accepted net.Conn) (net.Conn, credentials.AuthInfo, error) {
	c := accepted.(*conn)
	secured, info, err := b.TransportCredentials.ServerHandshake(c.raw)
	if err != nil {
		return nil, nil, err
	}
	c.Conn = secured
	return c, connInfo{info, c}, nil
}

// startCall refuses nothing, since a refusal here would be an RPC error. grpc-go reads the stream under the context that
// this returns, so cancelling it ends a read and leaves the stream open for an answer. A usual check has arrived whole by
// now, and is spared the cost of that context.
func startCall(ctx context.Context, info *tap.Info) (context.Context, error) {
	from, _ := peer.FromContext(ctx)
	on, c, interrupt := from.AuthInfo.(connInfo).conn, &Call{window: grpcWindow}, func() {}
	on.mu.Lock()
	hasLargeHeaders := on.traffic.sum.headers > 0
	c.hasArrived = on.traffic.sum.arriving == 0
	c.isCovered = c.hasArrived && on.isCalm
	on.mu.Unlock()
	if hasLargeHeaders { // traffic knows only the most that they could cost, which can be twenty times too much
		c.headerBytes = headerCost(info.Header) + perHeaderByte*len(info.FullMethodName)
	}
	if !c.hasArrived || isStock(info.FullMethodName) {
		ctx, interrupt = context.WithCancel(ctx)
	}
	c.init(ctx, on, interrupt)
	return c, nil
}

func isStock(method string) bool { return strings.HasPrefix(method, "/grpc.") }

// admitStock gives a seat to the streams of health and reflection, which wait for their client all their lives.
func admitStock(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	if !isStock(info.FullMethod) {
		return handler(service, stream)
	}
	c, buffers := CallOf(stream.Context()), 0
	if info.IsClientStream {
		buffers = 3 * grpcWindow
	}
	if err := c.admit(buffers + c.headerBytes); err != nil {
		return status.Error(codes.Unavailable, err.Error())
	}
	defer c.End()
	c.seat.await()
	return handler(service, stream)
}

// Begin takes a seat for a gRPC call, or fails with allowance.ErrBusy.
func (c *Call) Begin() error { return c.admit(c.headerBytes) }

// BeginQuick is Begin for a call that seldom takes long. While the listener is calm it leaves a small call to be counted
// in its connection's backlog, which costs no lock. It does the same for one that has arrived and finds no seat, since
// answering that is no dearer than refusing it.
func (c *Call) BeginQuick() error {
	if c.isCovered || c.take(c.headerBytes) || c.hasArrived {
		return nil
	}
	return c.seat.refuse()
}

// wire is the part of grpc-go's transport stream that reads a message in pieces. RecvMsg would buffer all of a message
// before anyone learns its size, and would end the call with an error if that were too large.
type wire interface {
	ReadMessageHeader(header []byte) error
	Read(n int) (mem.BufferSlice, error)
	RecvCompress() string
}

// Limits are those of one message.
type Limits struct {
	Bytes    int
	Patience time.Duration // how long a large message may wait for room
	// AnswersInTime gives up on a large message at three quarters of the time to the call's deadline.
	AnswersInTime bool
	IsLast        bool // the call has no other message
}

// Receive reads the next message of the gRPC call that ctx belongs to, once there is room for it. It fails with io.EOF
// after the last one. After allowance.ErrBusy or ErrTooLong the call can still answer.
func (c *Call) Receive(ctx context.Context, limits Limits) ([]byte, error) {
	stream, ok := grpc.ServerTransportStreamFromContext(ctx).(wire)
	if !ok {
		return nil, status.Error(codes.Internal, "this version of grpc-go cannot read a message in pieces")
	}
	if !c.hasArrived {
		c.seat.await()
	}
	message, err := c.receive(stream, limits)
	if err == nil && limits.IsLast && !c.hasArrived {
		err = c.expectEnd(stream)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) || limits.IsLast && errors.Is(err, io.EOF) {
		err = status.Error(codes.Internal, "the request's message is missing or cut short")
	}
	if c.hasArrived && !c.hasBody {
		return message, err
	}
	return message, c.resume(err)
}

func (c *Call) receive(stream wire, limits Limits) ([]byte, error) {
	if err := stream.ReadMessageHeader(c.prefix[:]); err != nil {
		return nil, err
	}
	isCompressed, size := c.prefix[0] != 0, int64(binary.BigEndian.Uint32(c.prefix[1:]))
	if size > int64(limits.Bytes) {
		return nil, ErrTooLong
	}
	if size > smallInput && limits.AnswersInTime {
		if deadline, ok := c.Deadline(); ok {
			defer time.AfterFunc(time.Until(deadline)/4*3, c.evict).Stop()
		}
	}
	c.pieces.stream = stream
	message, err := c.readExactly(&c.pieces, int(size), limits.Patience)
	if err != nil || !isCompressed {
		return message, err
	}
	return c.decompress(message, stream.RecvCompress(), limits)
}

func (c *Call) decompress(packed []byte, name string, limits Limits) ([]byte, error) {
	compressor := encoding.GetCompressor(name)
	if compressor == nil {
		return nil, status.Error(codes.Internal, "the message is marked as compressed, and the call names no encoding")
	}
	var message []byte
	unpacking, err := compressor.Decompress(bytes.NewReader(packed))
	if err == nil {
		message, err = c.readAtMost(unpacking, limits.Bytes+1, limits.Patience)
	}
	switch {
	case err != nil && !errors.Is(err, allowance.ErrBusy):
		return nil, status.Errorf(codes.Internal, "the message cannot be decompressed: %v", err)
	case len(message) > limits.Bytes:
		return nil, ErrTooLong
	}
	return message, err
}

// expectEnd waits for the client to end its side, after which nothing more can be buffered for the call.
func (c *Call) expectEnd(stream wire) error {
	switch err := stream.ReadMessageHeader(c.prefix[:]); {
	case errors.Is(err, io.EOF):
		return nil
	case err != nil:
		return err
	}
	return status.Error(codes.Internal, "the call has more than one message")
}

// pieces reads a message's bytes. Each read lets the client send that much more.
type pieces struct{ stream wire }

func (r *pieces) Read(p []byte) (int, error) {
	data, err := r.stream.Read(len(p))
	defer data.Free()
	return data.CopyTo(p), err
}

// Decoded gives back the room of the last message, which the handler no longer holds.
func (c *Call) Decoded() {
	if c.hasBody {
		c.body.resize(0)
	}
}

// HangUp closes the call's connection. Nothing else makes grpc-go drop an answer that the client does not take.
func (c *Call) HangUp() { c.conn.evict() }

// Interrupt makes a Receive fail with allowance.ErrBusy. Any goroutine may call it.
func (c *Call) Interrupt() { c.evict() }

// SendUncompressed keeps grpc-go from compressing the answer to a compressed request.
func (c *Call) SendUncompressed(ctx context.Context) error {
	if stream, ok := grpc.ServerTransportStreamFromContext(ctx).(wire); ok && stream.RecvCompress() == "" {
		return nil
	}
	return grpc.SetSendCompressor(ctx, encoding.Identity)
}
