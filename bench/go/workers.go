// Requests beside a job that fills every worker.
package main

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sort"
	"strconv"
	"syscall"
	"time"
)

// It is a process of its own, so that it does not wait for the server's scheduler.
func timeRequests(count int) {
	delays := []int{}
	for b := []byte{'x'}; len(delays) < count; {
		time.Sleep(500 * time.Microsecond)
		sent := time.Now()
		syscall.Write(0, b)
		if n, _ := syscall.Read(0, b); n != 1 || b[0] != 'x' {
			break
		}
		delays = append(delays, int(time.Since(sent)))
	}
	sort.Ints(delays)
	fmt.Println(delays[len(delays)*99/100], len(delays))
}

func besideJob(count int) {
	ends, _ := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	server, _ := net.FileConn(os.NewFile(uintptr(ends[0]), "server"))
	go io.Copy(struct{ io.Writer }{server}, struct{ io.Reader }{server})
	for i := 0; i < 4*runtime.GOMAXPROCS(0); i++ {
		go func() {
			for {
				for end := time.Now().Add(100 * time.Microsecond); time.Now().Before(end); {
				}
				runtime.Gosched()
			}
		}()
	}
	client := exec.Command(os.Args[0], "timerequests", strconv.Itoa(count))
	client.Stdin, client.Stdout = os.NewFile(uintptr(ends[1]), "client"), os.Stdout
	client.Run()
}

func init() {
	otherWorkloads["besidejob"] = besideJob
	otherWorkloads["timerequests"] = timeRequests
}
