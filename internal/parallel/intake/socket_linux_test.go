package intake

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAGRPCConnectionGivesUpOnAPeerThatAcknowledgesNothing(t *testing.T) {
	_, guard := roomyDoor().GuardGRPC(nil)
	socket := guard(listen(t))
	client, err := new(net.Dialer).DialContext(t.Context(), "tcp", socket.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	accepted, err := socket.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer accepted.Close()
	file, err := accepted.(*conn).raw.(*net.TCPConn).File()
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if got, err := unix.GetsockoptInt(int(file.Fd()), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT); got != 20_000 {
		t.Errorf("TCP_USER_TIMEOUT is %d ms (%v), want 20 s", got, err)
	}
}
