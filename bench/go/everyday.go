// Buffers, shared channels, outside threads, timeouts and fork-join.
package main

import (
	"context"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	capacity = 1024
	clients  = 16
	limit    = 10 * time.Second
)

// Starts `count` goroutines. The result waits for them, and gives the sum of theirs.
func together(count int, work func() uint64) func() uint64 {
	var group sync.WaitGroup
	var total atomic.Uint64
	group.Add(count)
	for i := 0; i < count; i++ {
		go func() {
			total.Add(work())
			group.Done()
		}()
	}
	return func() uint64 {
		group.Wait()
		return total.Load()
	}
}

func fill(n int, out chan<- uint64) uint64 {
	for i := 0; i < n; i++ {
		out <- uint64(i)
	}
	return 0
}

func drain(in <-chan uint64) (sum uint64) {
	for x := range in {
		sum += x
	}
	return
}

func throughBuffer(n, sides int) uint64 {
	c := make(chan uint64, capacity)
	readers := together(sides, func() uint64 { return drain(c) })
	together(sides, func() uint64 { return fill(n/sides, c) })()
	close(c)
	return readers()
}

// The caller becomes a thread of its own, beside the workers.
func stepOutside() chan uint64 {
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1)
	runtime.LockOSThread()
	return make(chan uint64, capacity)
}

func fromThread(n, _ int) uint64 {
	c := stepOutside()
	reader := together(1, func() uint64 { return drain(c) })
	fill(n, c)
	close(c)
	return reader()
}

func toThread(n, _ int) uint64 {
	c := stepOutside()
	go func() {
		fill(n, c)
		close(c)
	}()
	return drain(c)
}

func lines(n, _ int) (sum uint64) {
	line := strings.Repeat("x", 100)
	c := make(chan string, capacity)
	go func() {
		for i := 0; i < n; i++ {
			c <- strings.Clone(line)
		}
		close(c)
	}()
	for s := range c {
		sum += uint64(len(s))
	}
	return
}

func withTimeout(n, _ int) (sum uint64) {
	in := count(n)
	timer := time.NewTimer(limit)
	for open := true; open; {
		timer.Reset(limit)
		var x uint64
		select {
		case x, open = <-in:
			sum += x
		case <-timer.C:
			open = false
		}
	}
	return
}

func requests(n, _ int) uint64 {
	type request struct {
		x     uint64
		reply chan uint64
	}
	c := make(chan request, 64)
	go func() {
		for r := range c {
			r.reply <- r.x
		}
	}()
	return together(clients, func() (sum uint64) {
		for i := 0; i < n/clients; i++ {
			reply := make(chan uint64, 1)
			c <- request{1, reply}
			sum += <-reply
		}
		return
	})()
}

func deadlines(n, _ int) uint64 {
	return together(clients, func() (sum uint64) {
		for i := 0; i < n/clients; i++ {
			_, cancel := context.WithTimeout(context.Background(), limit)
			var child sync.WaitGroup
			child.Add(1)
			go func() {
				sum++
				child.Done()
			}()
			child.Wait()
			cancel()
		}
		return
	})()
}

func fib(n, _ int) uint64 {
	if n < 2 {
		return uint64(n)
	}
	c := make(chan uint64)
	go func() { c <- fib(n-1, 0) }()
	return fib(n-2, 0) + <-c
}

func init() {
	timedWorkloads["buffered"] = func(n, _ int) uint64 { return throughBuffer(n, 1) }
	timedWorkloads["shared"] = func(n, _ int) uint64 { return throughBuffer(n, 4) }
	timedWorkloads["fromthread"] = fromThread
	timedWorkloads["tothread"] = toThread
	timedWorkloads["strings"] = lines
	timedWorkloads["timeout"] = withTimeout
	timedWorkloads["request"] = requests
	timedWorkloads["deadline"] = deadlines
	timedWorkloads["fib"] = fib
}
