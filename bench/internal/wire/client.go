package wire

import (
	"context"
	"fmt"
	"sync/atomic"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/rose-ash/pdp/bench/internal/workload"
)

// Client sends a list of checks round and round over one connection, as one Envoy worker would,
// and verifies every answer.
type Client struct {
	conn     *grpc.ClientConn
	checks   []workload.Check
	requests [][]byte // encoded beforehand, to leave the cores to the server
	sent     atomic.Int64
}

// Dial connects to a server that is listening.
func Dial(port Port, checks []workload.Check) (*Client, error) {
	c := &Client{checks: checks}
	for serial, check := range checks {
		request, err := proto.Marshal(checkRequest(check, serial))
		if err != nil {
			return nil, err
		}
		c.requests = append(c.requests, request)
	}
	var err error
	c.conn, err = grpc.NewClient("passthrough:///"+port.Addr(),
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithStaticStreamWindowSize(windowBytes), grpc.WithStaticConnWindowSize(16*windowBytes))
	return c, err
}

// Close ends the connection.
func (c *Client) Close() error { return c.conn.Close() }

// Ask sends one check that need not be in the list, and returns the whole answer unverified.
func (c *Client) Ask(check workload.Check) (*authv3.CheckResponse, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return authv3.NewAuthorizationClient(c.conn).Check(ctx, checkRequest(check, 0))
}

// LargeCheck is a check whose request has a body of that size.
func LargeCheck(check workload.Check, bodyBytes int) ([]byte, error) {
	request := checkRequest(check, 0)
	request.Attributes.Request.Http.RawBody = make([]byte, bodyBytes)
	return proto.Marshal(request)
}

// Send sends an encoded check, and reports whether it was allowed.
func (c *Client) Send(ctx context.Context, request []byte) (allowed bool, err error) {
	err = c.conn.Invoke(ctx, authv3.Authorization_Check_FullMethodName, request, &allowed, thriftyCodec)
	return allowed, err
}

var thriftyCodec = grpc.ForceCodecV2(codec{})

func (c *Client) sendNext(ctx context.Context) error {
	i := (c.sent.Add(1) - 1) % int64(len(c.checks))
	allowed, err := c.Send(ctx, c.requests[i])
	if err != nil {
		return err
	}
	return c.checks[i].Verify(allowed)
}

// codec sends bytes as they are, and reads only an answer's status, so that a server with longer
// answers does not slow the client that measures it.
type codec struct{}

func (codec) Name() string { return "proto" }

func (codec) Marshal(request any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(request.([]byte))}, nil
}

func (codec) Unmarshal(data mem.BufferSlice, allowed any) error {
	const statusField, codeField = 1, 1
	buffer := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer buffer.Free()
	status, err := field(buffer.ReadOnlyData(), statusField)
	if err != nil {
		return err
	}
	status, _ = protowire.ConsumeBytes(status)
	encodedCode, err := field(status, codeField)
	code, _ := protowire.ConsumeVarint(encodedCode)
	*allowed.(*bool) = code == 0 // absent is zero, as Envoy reads it
	return err
}

// field returns a field's encoded value, or nothing when it is absent.
func field(message []byte, wanted protowire.Number) ([]byte, error) {
	for len(message) > 0 {
		number, _, length := protowire.ConsumeField(message)
		if length < 0 {
			return nil, fmt.Errorf("decode an answer: %w", protowire.ParseError(length))
		}
		if number == wanted {
			return message[protowire.SizeTag(number):length], nil
		}
		message = message[length:]
	}
	return nil, nil
}
