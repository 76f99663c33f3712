// Portforward is the part of a kubelet that serves `kubectl port-forward`.
//
//	portforward ADDRESS CERTIFICATE KEY FOLDER
//
// FOLDER/NAMESPACE/POD must lead to each pod's network namespace.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
	"k8s.io/cri-streaming/pkg/streaming/portforward"
)

type forwarder struct{}

// PortForward joins a stream to a port on the loopback of the network namespace at a path.
func (forwarder) PortForward(_ context.Context, path, _ string, port int32, stream io.ReadWriteCloser) error {
	namespace, err := os.Open(path)
	if err != nil {
		return err
	}
	defer namespace.Close()
	// The thread is never unlocked, so it ends with this goroutine and serves no other pod.
	runtime.LockOSThread()
	if err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err != nil {
		return err
	}
	connection, err := net.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", port))
	if err != nil {
		return err
	}
	defer connection.Close()
	go func() {
		io.Copy(connection, stream)
		connection.(*net.TCPConn).CloseWrite()
	}()
	_, err = io.Copy(stream, connection)
	return err
}

func main() {
	address, certificate, key, folder := os.Args[1], os.Args[2], os.Args[3], os.Args[4]
	http.HandleFunc("/portForward/{namespace}/{pod}", func(w http.ResponseWriter, r *http.Request) {
		path := filepath.Join(folder, r.PathValue("namespace"), r.PathValue("pod"))
		portforward.ServePortForward(w, r, forwarder{}, path, "", &portforward.V4Options{},
			time.Minute, time.Minute, portforward.SupportedProtocols)
	})
	log.Fatal(http.ListenAndServeTLS(address, certificate, key, nil))
}
