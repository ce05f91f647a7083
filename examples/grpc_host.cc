// Weft behind a gRPC callback server. Each call becomes a task on a pool, the client's cancellation
// or deadline cancels its fibres, and the reply is sent from the task's callback. The client here
// is a fibre too, which waits for gRPC's callback through a `oneshot`.
//
// It uses gRPC's generic service, so that it needs no generated code. With that, a reactor is the
// same.
#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/grpcpp.h>

#include <iostream>
#include <memory>
#include <stop_token>
#include <string>

#include "weft/weft.h"

namespace {

using namespace std::chrono_literals;

std::string text_of(const grpc::ByteBuffer& buffer) {
  grpc::Slice all;
  if (!buffer.DumpToSingleSlice(&all).ok()) return "";
  return {all.begin(), all.end()};
}

grpc::ByteBuffer buffer_of(const std::string& text) {
  const grpc::Slice slice(text);
  return {&slice, 1};
}

// The service itself knows nothing of gRPC.
weft::Task<std::string> handle(std::string method, std::string request) {
  if (method == "/demo/Wait") co_await weft::sleep_for(1h);
  if (method != "/demo/Reverse")
    throw weft::StatusError(absl::UnimplementedError("no method " + method));
  co_return std::string(request.rbegin(), request.rend());
}

class Call final : public grpc::ServerGenericBidiReactor {
 public:
  Call(weft::Pool& pool, std::string method) : pool_(pool), method_(std::move(method)) {
    StartRead(&bytes_);
  }

  // gRPC needs each call finished exactly once, and `submit` calls back exactly once.
  void OnReadDone(bool ok) override {
    if (!ok) return Finish({grpc::StatusCode::INVALID_ARGUMENT, "no request came"});
    pool_.submit(handle(method_, text_of(bytes_)),
                 [this](const absl::StatusOr<std::string>& reply) { finish(reply); },
                 {.stop_token = stop_.get_token()});
  }
  void OnCancel() override { stop_.request_stop(); }
  void OnDone() override { delete this; }

 private:
  void finish(const absl::StatusOr<std::string>& reply) {
    if (!reply.ok()) {
      return Finish({static_cast<grpc::StatusCode>(reply.status().code()),
                     std::string(reply.status().message())});
    }
    bytes_ = buffer_of(*reply);
    StartWriteAndFinish(&bytes_, {}, grpc::Status::OK);
  }

  weft::Pool& pool_;
  const std::string method_;
  grpc::ByteBuffer bytes_;
  std::stop_source stop_;
};

class Service final : public grpc::CallbackGenericService {
 public:
  explicit Service(weft::Pool& pool) : pool_(pool) {}

  grpc::ServerGenericBidiReactor* CreateReactor(
      grpc::GenericCallbackServerContext* context) override {
    return new Call(pool_, context->method());
  }

 private:
  weft::Pool& pool_;
};

// The callback owns what gRPC uses, since a cancelled fibre does not wait for it.
weft::Task<std::string> call(grpc::GenericStub& stub, std::string method, std::string request) {
  struct Exchange {
    grpc::ClientContext context;
    grpc::ByteBuffer request;
    grpc::ByteBuffer reply;
  };
  const auto exchange = std::make_shared<Exchange>();
  exchange->request = buffer_of(request);
  auto [future, promise] = weft::oneshot<std::string>();
  const std::stop_token abandoned = promise.stop_token();
  const std::stop_callback cancel(abandoned, [&] { exchange->context.TryCancel(); });
  stub.UnaryCall(&exchange->context, method, {}, &exchange->request, &exchange->reply,
                 [exchange, done = std::move(promise)](const grpc::Status& status) {
                   status.ok() ? done.set(text_of(exchange->reply))
                               : done.fail({static_cast<absl::StatusCode>(status.error_code()),
                                            status.error_message()});
                 });
  absl::StatusOr<std::string> reply = co_await std::move(future);
  if (!reply.ok()) throw weft::StatusError(reply.status());
  co_return *std::move(reply);
}

void print_failure(const absl::StatusOr<std::string>& reply) {
  std::cout << reply.status().code() << ": " << reply.status().message() << '\n';
}

weft::Task<> ask(grpc::GenericStub& stub) {
  std::cout << co_await call(stub, "/demo/Reverse", "warp") << '\n';
  print_failure(co_await weft::attempt(call(stub, "/demo/Other", "")));
  print_failure(co_await weft::attempt(call(stub, "/demo/Wait", ""), {.timeout = 200ms}));
}

}  // namespace

int main() {
  weft::Pool pool;
  Service service(pool);
  grpc::ServerBuilder builder;
  builder.RegisterCallbackGenericService(&service);
  const std::unique_ptr<grpc::Server> server = builder.BuildAndStart();
  grpc::GenericStub stub(server->InProcessChannel({}));
  absl::Status status = weft::sync_wait(ask(stub));
  server->Shutdown();  // It waits for every call, so the cancelled one's fibre has gone.
  status.Update(pool.wait());
  std::cout << status << '\n';
  return status.ok() ? 0 : 1;
}
