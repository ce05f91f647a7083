// The Go peers of the servers. Each prints "listening on HOST:PORT", and serves until it is killed.
package main

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"time"
)

func init() {
	otherWorkloads["logstats"] = logstats
	otherWorkloads["echo"] = func(int) { serve(echo) }
	otherWorkloads["tlsecho"] = tlsEcho
}

func serve(handle func(net.Conn)) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	fmt.Println("listening on", listener.Addr())
	for {
		if client, err := listener.Accept(); err == nil {
			go func() {
				defer client.Close()
				handle(client)
			}()
		}
	}
}

func echo(client net.Conn) {
	buffer := make([]byte, 4096)
	for {
		n, err := client.Read(buffer)
		if err != nil {
			return
		}
		client.Write(buffer[:n])
	}
}

func tlsEcho(int) {
	identity, err := tls.LoadX509KeyPair("tests/tls/server.pem", "tests/tls/server.key")
	if err != nil {
		panic(err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{identity}, SessionTicketsDisabled: true}
	serve(func(client net.Conn) { echo(tls.Server(client, config)) })
}

type counts struct {
	Lines     uint64         `json:"lines"`
	Malformed uint64         `json:"malformed"`
	Bytes     uint64         `json:"bytes"`
	Status    map[int]uint64 `json:"status"`
}

func newCounts() *counts { return &counts{Status: map[int]uint64{}} }

func (c *counts) add(other *counts) {
	c.Lines += other.Lines
	c.Malformed += other.Malformed
	c.Bytes += other.Bytes
	for status, n := range other.Status {
		c.Status[status] += n
	}
}

// The same parser as examples/access_log.cc. Each method takes a field from the front.
type fields []byte

func (f *fields) literal(c byte) bool {
	if len(*f) == 0 || (*f)[0] != c {
		return false
	}
	*f = (*f)[1:]
	return true
}

func (f *fields) through(last byte) bool {
	at := bytes.IndexByte(*f, last)
	*f = (*f)[at+1:]
	return at > 0
}

func (f *fields) quoted() bool {
	if !f.literal('"') {
		return false
	}
	for {
		at := bytes.IndexByte(*f, '"')
		if at < 0 {
			return false
		}
		before := at
		for before > 0 && (*f)[before-1] == '\\' {
			before--
		}
		*f = (*f)[at+1:]
		if (at-before)%2 == 0 {
			return true
		}
	}
}

func (f *fields) number(value *uint64) bool {
	n := 0
	for ; n < len(*f) && (*f)[n]-'0' < 10; n++ {
		*value = *value*10 + uint64((*f)[n]-'0')
	}
	*f = (*f)[n:]
	return n > 0 && n < 20
}

func (c *counts) addLine(line []byte) {
	if len(line) == 0 {
		return
	}
	c.Lines++
	f := fields(line)
	var status, size uint64
	if f.through(' ') && f.through(' ') && f.through(' ') && f.literal('[') && f.through(']') &&
		f.literal(' ') && f.quoted() && f.literal(' ') && f.number(&status) && status-100 < 900 &&
		f.literal(' ') && (f.literal('-') || f.number(&size)) && f.literal(' ') && f.quoted() &&
		f.literal(' ') && f.quoted() && len(f) == 0 {
		c.Bytes += size
		c.Status[int(status)]++
	} else {
		c.Malformed++
	}
}

func windows(in <-chan *counts) {
	ticker := time.NewTicker(time.Second)
	for window := newCounts(); ; {
		select {
		case more := <-in:
			window.add(more)
		case <-ticker.C:
			text, _ := json.Marshal(window)
			fmt.Println("window", string(text))
			window = newCounts()
		}
	}
}

func logstats(int) {
	window := make(chan *counts, 256)
	go windows(window)
	serve(func(client net.Conn) {
		total, recent := newCounts(), newCounts()
		flush := func() {
			total.add(recent)
			window <- recent
			recent = newCounts()
		}
		// A client gets a buffer as large as Weft's chunks only once it has sent something.
		first := make([]byte, 4096)
		n, _ := client.Read(first)
		lines := bufio.NewScanner(io.MultiReader(bytes.NewReader(first[:n]), client))
		lines.Buffer(make([]byte, 64<<10), 64<<10)
		for lines.Scan() {
			if recent.addLine(lines.Bytes()); recent.Lines == 256 {
				flush()
			}
		}
		flush()
		json.NewEncoder(client).Encode(total)
	})
}
