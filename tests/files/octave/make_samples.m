% Writes the samples in this folder. They were made with Octave 7.3 and its control package.
pkg load control
save_header_format_string('# Created by Octave');
G = ss([0 1; -4 -1], [0; 1], [1 0], 0, 'inputname', 'Müller');
H = tf({[1 2], 3}, {[1 0.3 0.5], [1 0.1]}, 0.1);
R = frd(G, [1 2 3]);
K = ss(2);
save text.mat G H R K
save -v6 plain.mat G H R K
save -v7 compressed.mat G H R K
clear
A = sparse([0 1; -4 -1]); B = int8([0; 1]); C = eye(1, 2); f = @(x) A * x;
runs = struct('q', {1, 2}, 'w', 1:3, 'H', {[1i 2 3], [4i 5 6]});
stack.A = -reshape(1:3, 1, 1, 3); stack.B = 1; stack.C = single(2);
save -z variables.mat
