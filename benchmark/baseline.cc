// The least that a native call can do with bytes: take a Buffer and return a copy.
#include <napi.h>

static Napi::Value Copy(const Napi::CallbackInfo& info) {
  auto input = info[0].As<Napi::Buffer<char>>();
  return Napi::Buffer<char>::Copy(info.Env(), input.Data(), input.Length());
}

static Napi::Object Init(Napi::Env env, Napi::Object exports) {
  exports.Set("copy", Napi::Function::New(env, Copy));
  return exports;
}

NODE_API_MODULE(baseline, Init)
